#include "../../include/bms/can_output.h"
