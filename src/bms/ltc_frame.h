#include "../../include/bms/ltc_frame.h"
