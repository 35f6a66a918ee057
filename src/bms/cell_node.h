#include "../../include/bms/cell_node.h"
