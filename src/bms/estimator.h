#include "../../include/bms/estimator.h"
