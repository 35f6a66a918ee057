#include "../../include/bms/hal.h"
