#include "../../include/bms/fault.h"
