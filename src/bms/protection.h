#include "../../include/bms/protection.h"
