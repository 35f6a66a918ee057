#include "../../include/bms/hal_check.h"
