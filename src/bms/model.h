#include "../../include/bms/model.h"
