#include "../../include/bms/cell_nodes.h"
