/* Register access, bounded waits and the serial queue of the Cortex-M ports. */
#ifndef BMS_CORTEX_M_PRIVATE_H
#define BMS_CORTEX_M_PRIVATE_H

#include "bms/cortex_m.h"

#define REG(address) (*(volatile uint32_t *)(uintptr_t)(address))
#define BIT(number) ((uint32_t)1 << (number))

/* The select line's timing, as hal.h promises it. */
#define SELECT_LEAD_US 1U
#define SELECT_TRAIL_US 4U
#define SELECT_GAP_US 4U

#define SPI_MAX_KHZ 1000U
#define FULL_DUTY_CPCT 10000U
#define LONGEST_WAIT_US 1000000U
#define CAN_QUANTA 14U /* In a bit, which is sampled after 12 of them. */

/* Waits count their looks and not time, so that they end without a timer. A look takes 4 cycles or more. */
#define LOOKS(duration_us, core_mhz) ((uint32_t)(duration_us) * ((core_mhz) / 4U))

static inline bool await_bits(uint32_t address, uint32_t mask, uint32_t expected, uint32_t looks)
{
    for (; looks > 0; looks--) {
        if ((REG(address) & mask) == expected) {
            return true;
        }
    }
    return false;
}

static inline void write_bits(uint32_t address, uint32_t mask, uint32_t value)
{
    REG(address) = (REG(address) & ~mask) | value;
}

/* Ends an init, and names the field or the piece of hardware that is at fault. */
static inline bms_status_t blame(const char **refused, const char *name, bms_status_t status)
{
    if (refused != NULL) {
        *refused = name;
    }
    return status;
}

/* Raises a select pin. False unless it is active low and can be driven. */
static inline bool start_select_pin(const bms_hal_t *hal, bms_pin_t pin)
{
    return pin == BMS_PIN_INVERTED(pin & 0xFFU) && bms_hal_set_pin(hal, pin, false) == BMS_OK;
}

/* One frame, of which `exchange` clocks the bytes. */
static inline bms_status_t select_and_exchange(const bms_hal_t *hal, bms_pin_t pin,
                                               bool (*exchange)(void *, uint8_t *, uint16_t), uint8_t *data,
                                               uint16_t size)
{
    if (size == 0 || bms_hal_set_pin(hal, pin, true) != BMS_OK) {
        return BMS_ERR_HAL;
    }
    hal->delay_us(hal->context, SELECT_LEAD_US);
    const bool done = exchange(hal->context, data, size);
    hal->delay_us(hal->context, SELECT_TRAIL_US);
    const bms_status_t status = bms_hal_set_pin(hal, pin, false);
    hal->delay_us(hal->context, SELECT_GAP_US);
    return done ? status : BMS_ERR_HAL;
}

static inline uint32_t duty_counts(uint32_t period, uint16_t duty_cpct)
{
    return (period * duty_cpct + FULL_DUTY_CPCT / 2) / FULL_DUTY_CPCT;
}

static inline uint32_t load_word(const uint8_t *bytes)
{
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static inline uint8_t payload_size(uint32_t length_code)
{
    return (uint8_t)(length_code < 8 ? length_code : 8); /* Codes 9 to 15 also mean 8 bytes. */
}

static inline void set_payload(bms_can_frame_t *frame, uint32_t length_code, uint32_t low, uint32_t high)
{
    frame->size = payload_size(length_code);
    for (unsigned i = 0; i < 4; i++) {
        frame->data[i] = (uint8_t)(low >> 8 * i);
        frame->data[4 + i] = (uint8_t)(high >> 8 * i);
    }
}

static inline bool fits_id(uint32_t id, bool extended)
{
    return id >> (extended ? 29 : 11) == 0;
}

static inline bool is_valid_frame(const bms_can_frame_t *frame)
{
    return frame->size <= 8 && fits_id(frame->id, frame->extended);
}

/* The divider from a controller's clock to its quanta, or 0 if no whole one fits the settings. */
static inline uint32_t can_divider(const bms_cortex_m_can_t *can, uint32_t clock_hz, uint32_t highest)
{
    const uint32_t undivided = clock_hz / CAN_QUANTA;
    const bool fits = can->bit_rate <= 1000000U && undivided % can->bit_rate == 0 &&
                      undivided / can->bit_rate <= highest &&
                      fits_id(can->standard.id | can->standard.mask, false) &&
                      fits_id(can->extended.id | can->extended.mask, true);
    return fits ? undivided / can->bit_rate : 0;
}

/* The divider from a UART's clock to its bits, or 0 if no 16-bit one comes within 2 %. */
static inline uint32_t baud_divider(uint32_t baud, uint32_t clock_hz)
{
    const uint32_t divider = (clock_hz + baud / 2) / baud;
    const uint32_t needed_hz = divider * baud;
    const uint32_t error_hz = needed_hz > clock_hz ? needed_hz - clock_hz : clock_hz - needed_hz;
    return divider <= UINT16_MAX && error_hz <= clock_hz / 50 ? divider : 0;
}

static inline bool lies_within(uint32_t address, uint32_t size, uint32_t area_size)
{
    return address <= area_size && size <= area_size - address;
}

static inline void read_memory(uintptr_t address, uint8_t *data, uint16_t size)
{
    for (uint16_t i = 0; i < size; i++) {
        data[i] = *(const volatile uint8_t *)(address + i);
    }
}

static inline uint16_t queue_put(bms_cortex_m_queue_t *queue, const uint8_t *data, uint16_t size)
{
    uint16_t count = 0;
    while (count < size && (uint8_t)(queue->head + 1) != queue->tail) {
        queue->bytes[queue->head++] = data[count++];
    }
    return count;
}

/* Hands the oldest byte to a UART's data register, if its status register shows `ready`. */
static inline void queue_feed(bms_cortex_m_queue_t *queue, uint32_t status, uint32_t ready, uint32_t data)
{
    if (queue->head != queue->tail && (REG(status) & ready) != 0) {
        REG(data) = queue->bytes[queue->tail++];
    }
}

/* The reverse, for one received byte. Returns how many it took. */
static inline uint16_t take_byte(uint32_t status, uint32_t ready, uint32_t data, uint8_t *byte)
{
    if ((REG(status) & ready) == 0) {
        return 0;
    }
    *byte = (uint8_t)REG(data);
    return 1;
}

#endif
