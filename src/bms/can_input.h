#include "../../include/bms/can_input.h"
