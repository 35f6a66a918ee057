#include "../../include/bms/can.h"
