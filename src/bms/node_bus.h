#include "../../include/bms/node_bus.h"
