#include "../../include/bms/active_balancer.h"
