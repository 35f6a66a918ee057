/* CAN0 and CAN1. A mailbox receives only one length of identifier, so some are set aside for each. */
#include "due_private.h"

#define CAN0 0x400B4000U
#define CAN1 0x400B8000U
#define CAN0_ID 43U
#define CAN1_ID 44U
#define CAN_MR 0x00U
#define CAN_SR 0x10U
#define CAN_BR 0x14U
#define CAN_TIM 0x18U
#define MR_CANEN BIT(0)
#define BR_SEGMENTS 0x631U /* 1 + 7 + 4 + 2 quanta. */

#define BOX(can, box, offset) REG((can) + 0x200U + 0x20U * (box) + (offset))
#define MMR 0x00U
#define MAM 0x04U
#define MID 0x08U
#define MSR 0x10U
#define MDL 0x14U
#define MDH 0x18U
#define MCR 0x1CU
#define MMR_DISABLED 0U
#define MMR_RECEIVE (1U << 24)
#define MMR_TRANSMIT (3U << 24)
#define MID_EXTENDED BIT(29)
#define MSR_REMOTE BIT(20)
#define MCR_GO BIT(23)

#define FIRST_EXTENDED_BOX 3U
#define FIRST_TRANSMIT_BOX 5U
#define BOXES 8U

static uint32_t id_word(uint32_t id, bool extended)
{
    return extended ? MID_EXTENDED | id : id << 18;
}

/* The controller sends the lowest mailbox first, so a frame keeps its turn only above all that wait. */
static bms_status_t can_send(uint32_t can, const bms_can_frame_t *frame)
{
    if (!is_valid_frame(frame)) {
        return BMS_ERR_HAL;
    }
    const uint32_t ready = REG(can + CAN_SR);
    unsigned box = BOXES;
    while (box > FIRST_TRANSMIT_BOX && (ready & BIT(box - 1)) != 0) {
        box--;
    }
    if (box == BOXES) {
        return BMS_ERR_FULL;
    }
    BOX(can, box, MMR) =
        MMR_DISABLED; /* The controller may read the identifier of an enabled mailbox at any time. */
    BOX(can, box, MID) = id_word(frame->id, frame->extended);
    BOX(can, box, MMR) = MMR_TRANSMIT;
    BOX(can, box, MDL) = load_word(frame->data);
    BOX(can, box, MDH) = load_word(frame->data + 4);
    BOX(can, box, MCR) = MCR_GO | (uint32_t)frame->size << 16;
    return BMS_OK;
}

static uint32_t full_boxes(uint32_t can)
{
    return REG(can + CAN_SR) & (BIT(FIRST_TRANSMIT_BOX) - 1);
}

bool bms_due_can_waiting(const bms_arduino_due_t *due)
{
    return (due->hal.can_receive != NULL && full_boxes(CAN0) != 0) ||
           (due->hal.more_can != NULL && full_boxes(CAN1) != 0);
}

/* By the time stamps, which count bits and wrap after 65536. */
static unsigned oldest_box(uint32_t can, uint32_t full)
{
    const uint32_t now = REG(can + CAN_TIM);
    unsigned oldest = 0;
    int32_t greatest_age = -1;
    for (unsigned box = 0; box < FIRST_TRANSMIT_BOX; box++) {
        const int32_t age = (full & BIT(box)) != 0 ? (uint16_t)(now - BOX(can, box, MSR)) : -1;
        if (age > greatest_age) {
            greatest_age = age;
            oldest = box;
        }
    }
    return oldest;
}

static bms_status_t can_receive(uint32_t can, bms_can_frame_t *frame)
{
    for (uint32_t full = full_boxes(can); full != 0;) {
        const unsigned box = oldest_box(can, full);
        const uint32_t status = BOX(can, box, MSR);
        const uint32_t id = BOX(can, box, MID);
        frame->extended = (id & MID_EXTENDED) != 0;
        frame->id = (id & (MID_EXTENDED - 1)) >> (frame->extended ? 0 : 18);
        set_payload(frame, status >> 16 & 0xFU, BOX(can, box, MDL), BOX(can, box, MDH));
        BOX(can, box, MCR) = MCR_GO;
        if ((status & MSR_REMOTE) == 0) {
            return BMS_OK;
        }
        full &= ~BIT(box);
    }
    return BMS_ERR_NO_DATA;
}

static bms_status_t first_send(void *context, const bms_can_frame_t *frame)
{
    (void)context;
    return can_send(CAN0, frame);
}

static bms_status_t first_receive(void *context, bms_can_frame_t *frame)
{
    (void)context;
    return can_receive(CAN0, frame);
}

static bms_status_t second_send(void *context, const bms_can_frame_t *frame)
{
    (void)context;
    return can_send(CAN1, frame);
}

static bms_status_t second_receive(void *context, bms_can_frame_t *frame)
{
    (void)context;
    return can_receive(CAN1, frame);
}

static void start_receiving(uint32_t can, unsigned box, const bms_cortex_m_filter_t *filter, bool extended)
{
    BOX(can, box, MAM) = MID_EXTENDED | id_word(filter->mask, extended);
    BOX(can, box, MID) = id_word(filter->id, extended);
    BOX(can, box, MMR) = MMR_RECEIVE;
}

typedef struct {
    uint32_t can;
    uint8_t peripheral_id;
    uint8_t tx_line; /* RX is the next. */
} controller_t;

/* False if the settings do not suit it. */
static bool start(controller_t controller, const bms_cortex_m_can_t *config)
{
    const uint32_t can = controller.can;
    const uint32_t divider = can_divider(config, CORE_HZ, 128);
    if (divider == 0) {
        return false;
    }
    enable_clock(controller.peripheral_id);
    bms_due_connect(controller.tx_line, PERIPHERAL_A);
    bms_due_connect(controller.tx_line + 1U, PERIPHERAL_A);
    REG(can + CAN_BR) = (divider - 1) << 16 | BR_SEGMENTS;
    for (unsigned box = 0; box < FIRST_TRANSMIT_BOX; box++) {
        const bool extended = box >= FIRST_EXTENDED_BOX;
        start_receiving(can, box, extended ? &config->extended : &config->standard, extended);
    }
    for (unsigned box = FIRST_TRANSMIT_BOX; box < BOXES; box++) {
        BOX(can, box, MMR) = MMR_TRANSMIT;
    }
    REG(can + CAN_MR) = MR_CANEN;
    return true;
}

bms_status_t bms_due_start_can(bms_arduino_due_t *due, const char **refused)
{
    static const bms_can_bus_t second = {NULL, second_send, second_receive};
    const bms_arduino_due_config_t *config = due->config;
    if (config->can.bit_rate != 0) {
        if (!start((controller_t){CAN0, CAN0_ID, PA(0)}, &config->can)) {
            return blame(refused, "arduino_due.can", BMS_ERR_CONFIG);
        }
        due->hal.can_send = first_send;
        due->hal.can_receive = first_receive;
    }
    if (config->second_can.bit_rate != 0) {
        if (!start((controller_t){CAN1, CAN1_ID, PB(14)}, &config->second_can)) {
            return blame(refused, "arduino_due.second_can", BMS_ERR_CONFIG);
        }
        due->hal.more_can = &second;
        due->hal.more_can_count = 1;
    }
    return BMS_OK;
}
