#include "../../include/bms/adbms.h"
