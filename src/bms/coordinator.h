#include "../../include/bms/coordinator.h"
