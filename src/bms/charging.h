#include "../../include/bms/charging.h"
