#include "../../include/bms/contactors.h"
