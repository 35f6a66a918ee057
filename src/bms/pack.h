#include "../../include/bms/pack.h"
