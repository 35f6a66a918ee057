#include "../../include/bms/lifetime.h"
