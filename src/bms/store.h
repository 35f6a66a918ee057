#include "../../include/bms/store.h"
