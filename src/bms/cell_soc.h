#include "../../include/bms/cell_soc.h"
