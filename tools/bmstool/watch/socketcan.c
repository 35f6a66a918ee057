#include "watch/socketcan.h"

#include <errno.h>
#include <linux/can/raw.h>
#include <math.h>
#include <net/if.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

int socketcan_open(const char *interface)
{
    const struct sockaddr_can address = {.can_family = AF_CAN, .can_ifindex = (int)if_nametoindex(interface)};
    /* Index 0 would mean every interface. */
    const int descriptor =
        address.can_ifindex != 0 ? socket(PF_CAN, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, CAN_RAW) : -1;
    if (descriptor < 0) {
        return -1;
    }
    /* A kernel without CAN FD still gives the classic frames. */
    (void)setsockopt(descriptor, SOL_CAN_RAW, CAN_RAW_FD_FRAMES, &(int){1}, sizeof(int));
    if (bind(descriptor, (const struct sockaddr *)&address, sizeof address) != 0) {
        const int error = errno;
        close(descriptor);
        errno = error;
        return -1;
    }
    return descriptor;
}

ssize_t socketcan_read(int descriptor, const char *interface, bus_frame_t *frame, bool *is_data)
{
    struct canfd_frame received = {0};
    const ssize_t size = read(descriptor, &received, sizeof received);
    *is_data = (size == CAN_MTU || size == CANFD_MTU) &&
               (received.can_id & (CAN_RTR_FLAG | CAN_ERR_FLAG)) == 0 &&
               received.len <= (size == CAN_MTU ? CAN_MAX_DLEN : CANFD_MAX_DLEN);
    *frame = (bus_frame_t){.time_s = NAN,
                           .id = received.can_id & CAN_EFF_MASK,
                           .is_extended = (received.can_id & CAN_EFF_FLAG) != 0,
                           .size = received.len};
    strncat(frame->bus, interface, sizeof frame->bus - 1);
    memcpy(frame->data, received.data, sizeof frame->data);
    return size;
}
