#include "../../include/bms/sleep.h"
