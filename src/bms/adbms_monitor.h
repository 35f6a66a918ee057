#include "../../include/bms/adbms_monitor.h"
