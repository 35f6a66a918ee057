/* CAN1 and CAN2, each receiving through its FIFO 0. The filters of both are CAN1's. */
#include "f4_private.h"

#define CAN1 0x40006400U
#define CAN2 0x40006800U
#define CAN1_ENABLE_BIT 25U
#define CAN2_ENABLE_BIT 26U
#define FIRST_CAN2_BANK 14U /* As after a reset. */
#define CAN_FUNCTION 9U
#define CAN_MCR 0x00U
#define CAN_MSR 0x04U
#define CAN_TSR 0x08U
#define CAN_RF0R 0x0CU
#define CAN_BTR 0x1CU
#define CAN_FMR 0x40006600U
#define CAN_FS1R 0x4000660CU
#define CAN_FA1R 0x4000661CU
#define CAN_FILTER(bank) (0x40006640U + 8U * (bank))
#define MCR_INRQ BIT(0)
#define MCR_SEND_IN_ORDER BIT(2)
#define MCR_LEAVE_BUS_OFF BIT(6)
#define MSR_INAK BIT(0)
#define MSR_SLAK BIT(1)
#define TSR_EMPTY(box) BIT(26 + (box))
#define RF0R_COUNT 3U
#define RF0R_RELEASE BIT(5)
#define BTR_SEGMENTS 0x001A0000U /* 1 + 11 + 2 quanta. */
#define FMR_FINIT BIT(0)

/* Three mailboxes to send, and after them the head of the FIFO. */
#define BOX(can, box, offset) REG((can) + 0x180U + 0x10U * (box) + (offset))
#define TRANSMIT_BOXES 3U
#define FIFO_HEAD 3U
#define IR 0x0U
#define DTR 0x4U
#define DLR 0x8U
#define DHR 0xCU
#define IR_TXRQ BIT(0)
#define IR_RTR BIT(1)
#define IR_IDE BIT(2)

static uint32_t id_word(uint32_t id, bool extended)
{
    return extended ? id << 3 | IR_IDE : id << 21;
}

static bms_status_t can_send(uint32_t can, const bms_can_frame_t *frame)
{
    if (!is_valid_frame(frame)) {
        return BMS_ERR_HAL;
    }
    const uint32_t status = REG(can + CAN_TSR);
    for (unsigned box = 0; box < TRANSMIT_BOXES; box++) {
        if ((status & TSR_EMPTY(box)) != 0) {
            BOX(can, box, DTR) = frame->size;
            BOX(can, box, DLR) = load_word(frame->data);
            BOX(can, box, DHR) = load_word(frame->data + 4);
            BOX(can, box, IR) = id_word(frame->id, frame->extended) | IR_TXRQ;
            return BMS_OK;
        }
    }
    return BMS_ERR_FULL;
}

static bool has_frame(uint32_t can)
{
    const uint32_t fifo = REG(can + CAN_RF0R);
    return (fifo & RF0R_COUNT) != 0 && (fifo & RF0R_RELEASE) == 0; /* A frame being released still counts. */
}

bool bms_f4_can_waiting(const bms_stm32f4_t *mcu)
{
    return (mcu->hal.can_receive != NULL && has_frame(CAN1)) ||
           (mcu->hal.more_can != NULL && has_frame(CAN2));
}

static bms_status_t can_receive(uint32_t can, bms_can_frame_t *frame)
{
    if (!has_frame(can)) {
        return BMS_ERR_NO_DATA;
    }
    const uint32_t id = BOX(can, FIFO_HEAD, IR);
    frame->extended = (id & IR_IDE) != 0;
    frame->id = id >> (frame->extended ? 3 : 21);
    set_payload(frame, BOX(can, FIFO_HEAD, DTR) & 0xFU, BOX(can, FIFO_HEAD, DLR), BOX(can, FIFO_HEAD, DHR));
    REG(can + CAN_RF0R) = RF0R_RELEASE;
    return BMS_OK;
}

static bms_status_t first_send(void *context, const bms_can_frame_t *frame)
{
    (void)context;
    return can_send(CAN1, frame);
}

static bms_status_t first_receive(void *context, bms_can_frame_t *frame)
{
    (void)context;
    return can_receive(CAN1, frame);
}

static bms_status_t second_send(void *context, const bms_can_frame_t *frame)
{
    (void)context;
    return can_send(CAN2, frame);
}

static bms_status_t second_receive(void *context, bms_can_frame_t *frame)
{
    (void)context;
    return can_receive(CAN2, frame);
}

/* Remote frames never pass. */
static void set_filter(unsigned bank, const bms_cortex_m_filter_t *filter, bool extended)
{
    REG(CAN_FS1R) |= BIT(bank);
    REG(CAN_FILTER(bank)) = id_word(filter->id, extended);
    REG(CAN_FILTER(bank) + 4) = id_word(filter->mask, extended) | IR_IDE | IR_RTR;
    REG(CAN_FA1R) |= BIT(bank);
}

typedef struct {
    uint32_t can;
    uint8_t enable_bit;
    uint8_t first_bank;
    uint8_t rx_pin; /* TX is the next. */
    const char *field;
} controller_t;

static bms_status_t start(const controller_t *controller, const bms_cortex_m_can_t *config,
                          const char **refused)
{
    const uint32_t can = controller->can;
    const uint32_t divider = can_divider(config, APB1_HZ, 1024);
    if (divider == 0) {
        return blame(refused, controller->field, BMS_ERR_CONFIG);
    }
    enable_clock(RCC_APB1ENR, CAN1_ENABLE_BIT); /* For the filters. */
    enable_clock(RCC_APB1ENR, controller->enable_bit);
    bms_f4_connect(controller->rx_pin, CAN_FUNCTION, true);
    bms_f4_connect(controller->rx_pin + 1U, CAN_FUNCTION, true);
    REG(can + CAN_MCR) = MCR_INRQ;
    if (!await_bits(can + CAN_MSR, MSR_INAK | MSR_SLAK, MSR_INAK, LOOKS(2000, CORE_MHZ))) {
        return blame(refused, "stm32f4 CAN", BMS_ERR_HAL);
    }
    REG(can + CAN_BTR) = BTR_SEGMENTS | (divider - 1);
    REG(CAN_FMR) |= FMR_FINIT;
    set_filter(controller->first_bank, &config->standard, false);
    set_filter(controller->first_bank + 1U, &config->extended, true);
    REG(CAN_FMR) &= ~FMR_FINIT;
    /* It joins by itself once the bus is idle. A bus that is shorted must not keep the pack from starting. */
    REG(can + CAN_MCR) = MCR_SEND_IN_ORDER | MCR_LEAVE_BUS_OFF;
    return BMS_OK;
}

bms_status_t bms_f4_start_can(bms_stm32f4_t *mcu, const char **refused)
{
    static const uint8_t rx_pins[] = {PIN('B', 8), PIN('A', 11), PIN('D', 0)};
    const bms_stm32f4_config_t *config = mcu->config;
    if (config->can.bit_rate == 0) {
        return BMS_OK;
    }
    if ((unsigned)config->can_pins >= sizeof rx_pins) {
        return blame(refused, "stm32f4.can_pins", BMS_ERR_CONFIG);
    }
    mcu->hal.can_send = first_send;
    mcu->hal.can_receive = first_receive;
    return start(&(controller_t){CAN1, CAN1_ENABLE_BIT, 0, rx_pins[config->can_pins], "stm32f4.can"},
                 &config->can, refused);
}

bms_status_t bms_f4_start_second_can(bms_stm32f4_t *mcu, const char **refused)
{
    static const bms_can_bus_t second = {NULL, second_send, second_receive};
    const bms_stm32f4_config_t *config = mcu->config;
    const uint8_t rx_pin = config->second_can_on_pb5_pb6 ? PIN('B', 5) : PIN('B', 12);
    if (config->second_can.bit_rate == 0) {
        return BMS_OK;
    }
    mcu->hal.more_can = &second;
    mcu->hal.more_can_count = 1;
    return start(&(controller_t){CAN2, CAN2_ENABLE_BIT, FIRST_CAN2_BANK, rx_pin, "stm32f4.second_can"},
                 &config->second_can, refused);
}
