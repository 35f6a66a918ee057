#include "../../include/bms/ekf.h"
