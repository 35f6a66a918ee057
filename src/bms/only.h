#include "../../include/bms/only.h"
