#include "../../include/bms/segment.h"
