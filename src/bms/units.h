#include "../../include/bms/units.h"
