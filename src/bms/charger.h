#include "../../include/bms/charger.h"
