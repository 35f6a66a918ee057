#include "../../include/bms/display_soc.h"
