#include "../../include/bms/gauge.h"
