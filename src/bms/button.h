#include "../../include/bms/button.h"
