#include "../../include/bms/monitor.h"
