/* Switches the multiplexers to a position of their round. */
#include "../isospi/isospi_mux.h"
#include "adbms_private.h"

/* The COMM group is three pairs of bytes: ICOM and FCOM, then the data. */
#define CONTROL(before, after) ((uint8_t)((before) << 4 | (after)))
#define I2C_CONTINUE 0x0U
#define I2C_START 0x6U
#define I2C_NOTHING 0x7U
#define I2C_RELEASE 0x8U
#define I2C_RELEASE_STOP 0x9U
#define I2C_ACKED 0x7U
#define I2C_ACKED_STOP 0x1U
#define SPI_SELECT 0x8U
#define SPI_DESELECT 0x9U
#define SPI_NOTHING 0xFU
#define SPI_SENT 0x7FU /* SPI has no acknowledge, but the chip rewrites the control byte. */

static const bms_ltc_mux_t *mux_in_hand(const bms_adbms_t *adbms)
{
    return &adbms->config->muxes[adbms->mux.switching];
}

static uint8_t code_in_hand(const bms_adbms_t *adbms)
{
    return bms_mux_code(mux_in_hand(adbms), adbms->mux.inputs[adbms->mux.switching]);
}

static void fill_comm(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    (void)device;
    if (is_i2c(mux_in_hand(adbms))) {
        group[0] = CONTROL(I2C_START, I2C_RELEASE);
        group[1] = (uint8_t)(bms_mux_i2c_address(mux_in_hand(adbms)) << 1);
        group[2] = CONTROL(I2C_CONTINUE, I2C_RELEASE_STOP);
        group[3] = code_in_hand(adbms);
        group[4] = CONTROL(I2C_NOTHING, 0U);
    } else {
        group[0] = CONTROL(SPI_SELECT, SPI_DESELECT);
        group[1] = code_in_hand(adbms);
        group[2] = CONTROL(SPI_NOTHING, SPI_DESELECT);
        group[4] = CONTROL(SPI_NOTHING, SPI_DESELECT);
    }
}

static bool was_sent(const bms_adbms_t *adbms, const uint8_t *group)
{
    if (!is_i2c(mux_in_hand(adbms))) {
        return group[0] == SPI_SENT && group[1] == code_in_hand(adbms);
    }
    return group[0] == CONTROL(I2C_START, I2C_ACKED) &&
           group[1] == bms_mux_i2c_address(mux_in_hand(adbms)) << 1 && (group[2] & 0x0FU) == I2C_ACKED_STOP &&
           group[3] == code_in_hand(adbms);
}

static void verify_comm(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    if (device->link == BMS_OK && was_sent(adbms, group)) {
        return;
    }
    adbms->counters.mux_errors = (uint16_t)(adbms->counters.mux_errors + (device->link == BMS_OK));
    if (bms_adbms_reject(adbms)) {
        adbms->mux.open &= (uint8_t) ~(1U << adbms->mux.switching);
        device->unswitched |= (uint16_t)(1U << (mux_in_hand(adbms)->output_gpio - 1U));
    }
}

static void name_inputs(bms_adbms_t *adbms)
{
    const bms_adbms_config_t *config = adbms->config;
    unsigned lines_low = 0;

    for (unsigned i = 0; i < config->mux_count; i++) {
        adbms->mux.inputs[i] = bms_mux_input_at(config->muxes, i, adbms->mux.position);
        lines_low |= bms_mux_low_lines(&config->muxes[i], adbms->mux.inputs[i]);
    }
    adbms->mux.lines_low = (uint16_t)lines_low;
    adbms->mux.switching = 0;
    if (adbms->mux.position == 0) {
        adbms->mux.open = 0; /* So that one which has closed by itself is opened again. */
    }
}

/* Whether the one in hand must be sent a byte: to connect an input, or to leave its output to another. */
static bool needs_byte(bms_adbms_t *adbms)
{
    const uint8_t bit = (uint8_t)(1U << adbms->mux.switching);
    const bool was_open = (adbms->mux.open & bit) != 0;

    if (adbms->mux.inputs[adbms->mux.switching] != BMS_NOWHERE) {
        adbms->mux.open &= (uint8_t)~bit;
        return mux_in_hand(adbms)->kind != BMS_LTC_MUX_GPIO;
    }
    adbms->mux.open |= bit;
    return is_i2c(mux_in_hand(adbms)) && !was_open;
}

/* Whether the output of the one in hand can be converted while others are still being switched. */
static bool is_ready_early(const bms_adbms_t *adbms)
{
    const bms_ltc_mux_t *end = adbms->config->muxes + adbms->config->mux_count;
    for (const bms_ltc_mux_t *later = mux_in_hand(adbms) + 1; later != end; later++) {
        if (later->output_gpio == mux_in_hand(adbms)->output_gpio) {
            return false;
        }
    }
    return mux_in_hand(adbms) + 1 != end;
}

enum { CLEAR, WRITE_LINES, VERIFY_LINES, END_LINES, FIND, WRITE_COMM, SEND_COMM, VERIFY_COMM, END_COMM };

/* It begins the first sample, and leaves the lane's timer running until the outputs have settled. */
static bool next_of_switching(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    switch (lane->phase++) {
    case CLEAR:
        name_inputs(adbms);
        bms_adbms_clear_aux(adbms);
        break;
    case WRITE_LINES:
        if (adbms->mux.lines != 0) {
            bms_adbms_write(adbms, WRCFGA, bms_adbms_fill_config_a, mux_settle_us(adbms));
        } else {
            lane->phase = FIND;
        }
        break;
    case VERIFY_LINES:
        bms_adbms_read_back(adbms, GROUP_CFGA, bms_adbms_verify_config);
        break;
    case END_LINES:
        lane->phase = bms_adbms_must_rewrite(adbms, lane) ? WRITE_LINES : FIND;
        break;
    case FIND:
        while (adbms->mux.switching < adbms->config->mux_count && !needs_byte(adbms)) {
            adbms->mux.switching++;
        }
        return adbms->mux.switching < adbms->config->mux_count;
    case WRITE_COMM:
        bms_adbms_write(adbms, WRCOMM, fill_comm, 0);
        break;
    case SEND_COMM:
        bms_adbms_send(adbms, STCOMM, mux_settle_us(adbms));
        break;
    case VERIFY_COMM:
        bms_adbms_read_back(adbms, GROUP_COMM, verify_comm);
        break;
    case END_COMM:
        if (bms_adbms_must_rewrite(adbms, lane)) {
            lane->phase = WRITE_COMM;
        } else {
            lane->waiting = is_ready_early(adbms);
        }
        break;
    default:
        if (is_ready_early(adbms)) {
            bms_adbms_convert_aux(adbms, mux_in_hand(adbms)->output_gpio - 1U);
        }
        adbms->mux.switching++;
        lane->phase = FIND;
    }
    return true;
}

static bms_status_t prepare(bms_adbms_t *adbms, const char **refused)
{
    static const char names[] ROM = MUX_FLAW_NAMES("adbms");
    const bms_adbms_config_t *config = adbms->config;
    mux_pins_t pins;
    const mux_flaw_t flaw =
        bms_mux_check(config->muxes, config->mux_count, BMS_ADBMS_GPIOS, adbms->aux.gpio_mask, &pins);

    if (flaw != MUX_FLAW_NONE) {
        return refuse_field(refused, bms_rom_name(names, flaw - MUX_FLAW_LIST));
    }
    adbms->mux.lines = pins.lines;
    adbms->mux.outputs = pins.outputs;
    adbms->mux.positions = (uint8_t)bms_mux_positions(config->muxes, config->mux_count);
    return BMS_OK;
}

const bms_adbms_multiplexing_t bms_adbms_multiplexing = {prepare, next_of_switching};
