#include "../../include/bms/snapshot.h"
