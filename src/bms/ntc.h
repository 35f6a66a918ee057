#include "../../include/bms/ntc.h"
