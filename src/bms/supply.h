#include "../../include/bms/supply.h"
