#include "../../include/bms/charge_control.h"
