#include "../../include/bms/coulomb.h"
