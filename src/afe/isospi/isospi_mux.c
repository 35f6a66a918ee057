#include "isospi_mux.h"

#include "../../hal/arith.h"

#define ADG728_ADDRESS 0x4CU
#define LTC1380_ADDRESS 0x48U
#define LTC1380_ENABLE 0x08U
#define I2C_PINS 0x18U
#define SPI_PINS 0x1CU

/* The inputs that the multiplexers before `end` bring to an output. */
static unsigned inputs_before(const bms_ltc_mux_t *muxes, unsigned end, unsigned output_gpio)
{
    unsigned inputs = 0;
    for (unsigned i = 0; i < end; i++) {
        inputs += muxes[i].output_gpio == output_gpio ? muxes[i].input_count : 0U;
    }
    return inputs;
}

unsigned bms_mux_positions(const bms_ltc_mux_t *muxes, unsigned count)
{
    uint32_t most = 1;
    for (unsigned i = 0; i < count; i++) {
        most = max_u32(most, inputs_before(muxes, count, muxes[i].output_gpio));
    }
    return (unsigned)most;
}

uint8_t bms_mux_input_at(const bms_ltc_mux_t *muxes, unsigned mux, unsigned position)
{
    const unsigned first = inputs_before(muxes, mux, muxes[mux].output_gpio);
    return position - first < muxes[mux].input_count ? (uint8_t)(position - first) : BMS_NOWHERE;
}

uint8_t bms_mux_i2c_address(const bms_ltc_mux_t *mux)
{
    if (mux->kind == BMS_LTC_MUX_I2C) {
        return mux->address;
    }
    return (uint8_t)(mux->address + (mux->kind == BMS_LTC_MUX_ADG728 ? ADG728_ADDRESS : LTC1380_ADDRESS));
}

uint8_t bms_mux_code(const bms_ltc_mux_t *mux, uint8_t input)
{
    if (mux->codes != NULL) {
        return mux->codes[input != BMS_NOWHERE ? input : mux->input_count];
    }
    if (input == BMS_NOWHERE) {
        return 0;
    }
    if (mux->kind == BMS_LTC_MUX_ADG728) {
        return (uint8_t)(1U << input);
    }
    return mux->kind == BMS_LTC_MUX_LTC1380 ? input | LTC1380_ENABLE : input;
}

unsigned bms_mux_low_lines(const bms_ltc_mux_t *mux, unsigned input)
{
    unsigned low = 0;
    for (unsigned lines = mux->select_mask; lines != 0; lines &= lines - 1U, input >>= 1) {
        low |= (input & 1U) == 0 ? lines & ~(lines - 1U) : 0;
    }
    return low;
}

static unsigned most_inputs(const bms_ltc_mux_t *mux)
{
    if (mux->kind != BMS_LTC_MUX_GPIO) {
        return mux->kind < BMS_LTC_MUX_I2C ? 8U : BMS_NOWHERE;
    }
    unsigned inputs = 1;
    for (unsigned lines = mux->select_mask; lines != 0; lines &= lines - 1U) {
        inputs *= 2U;
    }
    return inputs;
}

/* Two multiplexers that one message or one select line would switch differently. */
static bool clash(const bms_ltc_mux_t *a, const bms_ltc_mux_t *b)
{
    if (is_i2c(a) && is_i2c(b)) {
        return a->kind == b->kind && a->address == b->address;
    }
    if (a->output_gpio == b->output_gpio) {
        return true;
    }
    if (a->kind == BMS_LTC_MUX_GPIO && b->kind == BMS_LTC_MUX_GPIO) {
        return (a->select_mask & b->select_mask) != 0 && a->select_mask != b->select_mask;
    }
    return a->kind != BMS_LTC_MUX_GPIO && b->kind != BMS_LTC_MUX_GPIO &&
           (a->kind != b->kind || a->codes != b->codes);
}

static mux_flaw_t check_mux(const bms_ltc_mux_t *muxes, const bms_ltc_mux_t *mux, unsigned gpio_count)
{
    if (mux->kind < BMS_LTC_MUX_ADG728 || mux->kind > BMS_LTC_MUX_GPIO) {
        return MUX_FLAW_KIND;
    }
    if (mux->address > (mux->kind == BMS_LTC_MUX_I2C ? 0x7FU : 3U)) {
        return MUX_FLAW_ADDRESS;
    }
    if (mux->output_gpio - 1U >= gpio_count) {
        return MUX_FLAW_OUTPUT;
    }
    if ((mux->kind == BMS_LTC_MUX_GPIO) != (mux->select_mask != 0) || mux->select_mask >> gpio_count != 0) {
        return MUX_FLAW_SELECT;
    }
    if (mux->input_count - 1U >= most_inputs(mux)) {
        return MUX_FLAW_INPUTS;
    }
    if (mux->kind == BMS_LTC_MUX_I2C && mux->codes == NULL) {
        return MUX_FLAW_CODES;
    }
    for (const bms_ltc_mux_t *other = muxes; other != mux; other++) {
        if (clash(mux, other)) {
            return MUX_FLAW_LIST;
        }
    }
    return MUX_FLAW_NONE;
}

mux_flaw_t bms_mux_check(const bms_ltc_mux_t *muxes, unsigned count, unsigned gpio_count, unsigned gpio_mask,
                         mux_pins_t *pins)
{
    unsigned bus_pins = 0;

    *pins = (mux_pins_t){0, 0};
    if (muxes == NULL || count - 1U >= BMS_LTC_MAX_MUXES) {
        return MUX_FLAW_LIST;
    }
    for (const bms_ltc_mux_t *mux = muxes; mux != muxes + count; mux++) {
        const mux_flaw_t flaw = check_mux(muxes, mux, gpio_count);
        if (flaw != MUX_FLAW_NONE) {
            return flaw;
        }
        /* A chip with four GPIOs has them one lower. */
        bus_pins |= (is_i2c(mux)                    ? I2C_PINS
                     : mux->kind == BMS_LTC_MUX_SPI ? SPI_PINS
                                                    : 0) >>
                    (gpio_count < 5);
        pins->lines |= mux->select_mask;
        pins->outputs |= (uint16_t)BMS_LTC_BIT(mux->output_gpio);
    }
    if (bms_mux_positions(muxes, count) >= BMS_NOWHERE) {
        return MUX_FLAW_INPUTS;
    }
    /* A GPIO has one job. */
    if ((bus_pins & pins->lines) != 0) {
        return MUX_FLAW_SELECT;
    }
    if (((bus_pins | pins->lines) & pins->outputs) != 0) {
        return MUX_FLAW_OUTPUT;
    }
    return ((bus_pins | pins->lines | pins->outputs) & gpio_mask) == 0 ? MUX_FLAW_NONE : MUX_FLAW_GPIOS;
}
