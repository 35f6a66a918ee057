#include "../../include/bms/serial_log.h"
