#include "../../include/bms/switch.h"
