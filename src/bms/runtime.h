#include "../../include/bms/runtime.h"
