#include "../../include/bms/fan.h"
