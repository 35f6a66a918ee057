#include "../../include/bms/ltc.h"
