#include <errno.h>
#include <linux/can/raw.h>
#include <net/if.h>
#include <string.h>
#include <sys/socket.h>

#include "devices.h"

static bms_status_t can_send(void *context, const bms_can_frame_t *frame)
{
    const bms_linux_t *board = context;
    struct can_frame sent = {.can_id = frame->id | (frame->extended ? CAN_EFF_FLAG : 0),
                             .can_dlc = frame->size};
    if (frame->size > CAN_MAX_DLEN || frame->id > (frame->extended ? CAN_EFF_MASK : CAN_SFF_MASK)) {
        return BMS_ERR_HAL;
    }
    memcpy(sent.data, frame->data, frame->size);
    if (send(board->can, &sent, sizeof sent, 0) == sizeof sent) {
        return BMS_OK;
    }
    /* The first is the socket's queue, the second the interface's. */
    return errno == EAGAIN || errno == ENOBUFS ? BMS_ERR_FULL : BMS_ERR_HAL;
}

static bms_status_t can_receive(void *context, bms_can_frame_t *frame)
{
    const bms_linux_t *board = context;
    struct can_frame received;
    const ssize_t size = recv(board->can, &received, sizeof received, 0);
    if (size != sizeof received) {
        return size < 0 && errno == EAGAIN ? BMS_ERR_NO_DATA : BMS_ERR_HAL;
    }
    frame->id = received.can_id & CAN_EFF_MASK;
    frame->extended = (received.can_id & CAN_EFF_FLAG) != 0;
    frame->size = received.can_dlc;
    memcpy(frame->data, received.data, sizeof frame->data);
    return BMS_OK;
}

bool bms_linux_open_can(bms_linux_t *board)
{
    /* A remote frame has a length and no data, so it would read as a message of zeros. */
    const struct can_filter data_frames = {.can_mask = CAN_RTR_FLAG};
    const int loopback = board->config->can_loopback;
    const struct sockaddr_can address = {.can_family = AF_CAN,
                                         .can_ifindex = (int)if_nametoindex(board->config->can_interface)};
    if (address.can_ifindex == 0) {
        return false;
    }
    board->hal.can_send = can_send;
    board->hal.can_receive = can_receive;
    board->can = socket(PF_CAN, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, CAN_RAW);
    return board->can >= 0 &&
           setsockopt(board->can, SOL_CAN_RAW, CAN_RAW_FILTER, &data_frames, sizeof data_frames) == 0 &&
           setsockopt(board->can, SOL_CAN_RAW, CAN_RAW_RECV_OWN_MSGS, &loopback, sizeof loopback) == 0 &&
           bind(board->can, (const struct sockaddr *)&address, sizeof address) == 0;
}
