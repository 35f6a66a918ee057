#include "../../include/bms/analog.h"
