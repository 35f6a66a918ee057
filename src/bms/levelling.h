#include "../../include/bms/levelling.h"
