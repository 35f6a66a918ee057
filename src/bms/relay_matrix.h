#include "../../include/bms/relay_matrix.h"
