#include "../../include/bms/lorawan.h"
