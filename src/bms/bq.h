#include "../../include/bms/bq.h"
