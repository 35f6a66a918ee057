#include "../../include/bms/item.h"
