/* `bmstool watch` with a mock of the kernel's CAN sockets. The interface "mock0" is standard input, which the
 * test makes one end of a socket pair. */
#include <errno.h>
#include <linux/can/raw.h>
#include <net/if.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli/command.h"

enum { MOCK_INDEX = 7 };

extern const command_t command_watch;

/* The linker puts these in the place of the C library's. */
unsigned mock_index(const char *name) __asm__("__wrap_if_nametoindex");
int mock_socket(int domain, int type, int protocol) __asm__("__wrap_socket");
int mock_bind(int descriptor, const struct sockaddr_can *address, socklen_t size) __asm__("__wrap_bind");

unsigned mock_index(const char *name)
{
    return strcmp(name, "mock0") == 0 ? MOCK_INDEX : 0;
}

int mock_socket(int domain, int type, int protocol)
{
    errno = EPROTONOSUPPORT;
    return domain == PF_CAN && (type & ~(SOCK_NONBLOCK | SOCK_CLOEXEC)) == SOCK_RAW && protocol == CAN_RAW
               ? dup(STDIN_FILENO)
               : -1;
}

int mock_bind(int descriptor, const struct sockaddr_can *address, socklen_t size)
{
    (void)descriptor;
    errno = ENODEV;
    return size == sizeof *address && address->can_family == AF_CAN && address->can_ifindex == MOCK_INDEX
               ? 0
               : -1;
}

int main(int argc, char **argv)
{
    return command_run(&command_watch, (size_t)argc - 1, argv + 1);
}
