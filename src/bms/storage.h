#include "../../include/bms/storage.h"
