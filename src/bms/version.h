#include "../../include/bms/version.h"
