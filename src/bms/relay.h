#include "../../include/bms/relay.h"
