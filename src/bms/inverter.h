#include "../../include/bms/inverter.h"
