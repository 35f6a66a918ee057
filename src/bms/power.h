#include "../../include/bms/power.h"
