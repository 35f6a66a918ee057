#include "../../include/bms/elcon.h"
