#include "../../ports/arduino/include/bms/arduino.h"
