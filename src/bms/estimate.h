#include "../../include/bms/estimate.h"
