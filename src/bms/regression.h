#include "../../include/bms/regression.h"
