#include "../../include/bms/status.h"
