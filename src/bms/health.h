#include "../../include/bms/health.h"
