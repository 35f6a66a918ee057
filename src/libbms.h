/* What an Arduino sketch includes: the library and its adapter. The IDE finds a library by a header in
 * src/, and puts only that folder on the include path, so src/bms/ forwards to the public headers. */
#include "bms/arduino.h"
#include "bms/bms.h"
