#include "../../include/bms/balancing.h"
