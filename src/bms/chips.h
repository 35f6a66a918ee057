#include "../../include/bms/chips.h"
