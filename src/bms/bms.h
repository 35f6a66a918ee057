#include "../../include/bms/bms.h"
