/* CAN1, receiving through FIFO 0. */
#include "f4_private.h"

#define CAN1_ENABLE_BIT 25U
#define CAN1_FUNCTION 9U
#define CAN_MCR 0x40006400U
#define CAN_MSR 0x40006404U
#define CAN_TSR 0x40006408U
#define CAN_RF0R 0x4000640CU
#define CAN_BTR 0x4000641CU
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
#define BOX(box, offset) REG(0x40006580U + 0x10U * (box) + (offset))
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

static bms_status_t can_send(void *context, const bms_can_frame_t *frame)
{
    (void)context;
    if (!is_valid_frame(frame)) {
        return BMS_ERR_HAL;
    }
    const uint32_t status = REG(CAN_TSR);
    for (unsigned box = 0; box < TRANSMIT_BOXES; box++) {
        if ((status & TSR_EMPTY(box)) != 0) {
            BOX(box, DTR) = frame->size;
            BOX(box, DLR) = load_word(frame->data);
            BOX(box, DHR) = load_word(frame->data + 4);
            BOX(box, IR) = id_word(frame->id, frame->extended) | IR_TXRQ;
            return BMS_OK;
        }
    }
    return BMS_ERR_FULL;
}

bool bms_f4_can_waiting(void)
{
    const uint32_t fifo = REG(CAN_RF0R);
    return (fifo & RF0R_COUNT) != 0 && (fifo & RF0R_RELEASE) == 0; /* A frame being released still counts. */
}

static bms_status_t can_receive(void *context, bms_can_frame_t *frame)
{
    (void)context;
    if (!bms_f4_can_waiting()) {
        return BMS_ERR_NO_DATA;
    }
    const uint32_t id = BOX(FIFO_HEAD, IR);
    frame->extended = (id & IR_IDE) != 0;
    frame->id = id >> (frame->extended ? 3 : 21);
    set_payload(frame, BOX(FIFO_HEAD, DTR) & 0xFU, BOX(FIFO_HEAD, DLR), BOX(FIFO_HEAD, DHR));
    REG(CAN_RF0R) = RF0R_RELEASE;
    return BMS_OK;
}

/* Remote frames never pass. */
static void set_filter(unsigned bank, const bms_cortex_m_filter_t *filter, bool extended)
{
    REG(CAN_FS1R) |= BIT(bank);
    REG(CAN_FILTER(bank)) = id_word(filter->id, extended);
    REG(CAN_FILTER(bank) + 4) = id_word(filter->mask, extended) | IR_IDE | IR_RTR;
    REG(CAN_FA1R) |= BIT(bank);
}

bms_status_t bms_f4_start_can(bms_stm32f4_t *mcu, const char **refused)
{
    static const uint8_t rx_pins[] = {PIN('B', 8), PIN('A', 11), PIN('D', 0)};
    const bms_stm32f4_config_t *config = mcu->config;
    if (config->can.bit_rate == 0) {
        return BMS_OK;
    }
    const uint32_t divider = can_divider(&config->can, APB1_HZ, 1024);
    if (divider == 0) {
        return blame(refused, "stm32f4.can", BMS_ERR_CONFIG);
    }
    if ((unsigned)config->can_pins >= sizeof rx_pins) {
        return blame(refused, "stm32f4.can_pins", BMS_ERR_CONFIG);
    }
    enable_clock(RCC_APB1ENR, CAN1_ENABLE_BIT);
    bms_f4_connect(rx_pins[config->can_pins], CAN1_FUNCTION, true);
    bms_f4_connect(rx_pins[config->can_pins] + 1U, CAN1_FUNCTION, true);
    REG(CAN_MCR) = MCR_INRQ;
    if (!await_bits(CAN_MSR, MSR_INAK | MSR_SLAK, MSR_INAK, LOOKS(2000, CORE_MHZ))) {
        return blame(refused, "stm32f4 CAN", BMS_ERR_HAL);
    }
    REG(CAN_BTR) = BTR_SEGMENTS | (divider - 1);
    REG(CAN_FMR) |= FMR_FINIT;
    set_filter(0, &config->can.standard, false);
    set_filter(1, &config->can.extended, true);
    REG(CAN_FMR) &= ~FMR_FINIT;
    /* It joins by itself once the bus is idle. A bus that is shorted must not keep the pack from starting. */
    REG(CAN_MCR) = MCR_SEND_IN_ORDER | MCR_LEAVE_BUS_OFF;
    mcu->hal.can_send = can_send;
    mcu->hal.can_receive = can_receive;
    return BMS_OK;
}
