#include "cli/serial.h"

#include <errno.h>
#include <sys/file.h>
#include <termios.h>

#include "cli/memory.h"

static speed_t speed_of(long baud)
{
    static const struct {
        long baud;
        speed_t speed;
    } speeds[] = {{2400, B2400},      {4800, B4800},     {9600, B9600},     {19200, B19200},
                  {38400, B38400},    {57600, B57600},   {115200, B115200}, {230400, B230400},
                  {460800, B460800},  {500000, B500000}, {921600, B921600}, {1000000, B1000000},
                  {2000000, B2000000}};
    for (size_t i = 0; i < COUNT(speeds); i++) {
        if (speeds[i].baud == baud) {
            return speeds[i].speed;
        }
    }
    return B0;
}

bool serial_has_baud(long baud)
{
    return speed_of(baud) != B0;
}

bool serial_lock(int descriptor)
{
    if (flock(descriptor, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        errno = EBUSY;
        return false;
    }
    return true;
}

bool serial_set_up(int descriptor, long baud)
{
    struct termios mode;
    if (tcgetattr(descriptor, &mode) != 0) {
        return false;
    }
    cfmakeraw(&mode);
    mode.c_cflag = (mode.c_cflag | CLOCAL | CREAD) & ~(tcflag_t)(CSTOPB | CRTSCTS);
    mode.c_iflag &= ~(tcflag_t)(IXOFF | IXANY);
    cfsetspeed(&mode, speed_of(baud));
    return tcsetattr(descriptor, TCSANOW, &mode) == 0;
}
