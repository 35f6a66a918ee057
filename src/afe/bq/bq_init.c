/* Checks a configuration, and works out its worst-case timing. */
#include <string.h>

#include "../../hal/arith.h"
#include "../../hal/config_of.h"
#include "bq_private.h"

#define DEFAULT_KHZ 400U
#define LEAST_KHZ 50U
#define DEFAULT_BUDGET_US 2500U
#define LONGEST_CALL_INTERVAL_US 200000UL
#define LEAST_SHUNT_UOHM 50U
#define MOST_SHUNT_UOHM 100000UL
#define LARGEST_ADDRESS 0x7FU
#define LOWEST_TWO 3U

/* What the chip usually stretches the clock by, and the start and stop. */
#define TRANSFER_OVERHEAD_US 70U
#define HEAD_BYTES 3U
/* Those of one word that a scan makes, from its poll to its last command, and the writes among them. */
#define SHORT_TRANSFERS 11U
#define WRITES 3U
/* From power-on or a reset until the chip can be set up. */
#define BOOT_MS 300U
/* The stages of the set-up that wait, apart from two for each block. */
#define SETUP_WAITS 14U
#define CLOCK_ROUNDING_MS 2U

/* The BQ769142 numbers its top two channels 14 and 16 in its masks and registers. */
const bms_bq_chip_t bms_bq76942 = {.inputs = 0x03FF, .device_number = 0x7694, .slots = 15};
const bms_bq_chip_t bms_bq769142 = {.inputs = 0xAFFF, .device_number = 0, .slots = 21};
const bms_bq_chip_t bms_bq76952 = {.inputs = 0xFFFF, .device_number = 0x7695, .slots = 21};

uint16_t bms_bq_spread(uint16_t bits, uint16_t mask)
{
    unsigned spread = 0;
    for (unsigned left = mask; left != 0 && bits != 0; left &= left - 1U, bits >>= 1) {
        spread |= (bits & 1U) != 0 ? left & ~(left - 1U) : 0;
    }
    return (uint16_t)spread;
}

static uint16_t all_channels(const bms_bq_chip_t *chip)
{
    return (uint16_t)(((uint32_t)1 << bms_count_bits(chip->inputs)) - 1U);
}

uint16_t bms_bq_channels(const bms_bq_config_t *config)
{
    return config->channel_mask != 0 ? config->channel_mask : all_channels(config->chip);
}

/* With CRC. Without it each word is read twice, which comes to about the same. */
static uint32_t words_us(const bms_bq_config_t *config, uint32_t words, uint32_t transfers)
{
    const uint32_t khz = config->i2c_khz != 0 ? config->i2c_khz : DEFAULT_KHZ;
    const uint32_t heads = config->no_crc ? 2U * transfers : transfers;
    return (4U * words + HEAD_BYTES * heads) * 9000U / khz + heads * TRANSFER_OVERHEAD_US;
}

static uint32_t span_of(uint32_t mask)
{
    uint32_t span = 0;
    for (; mask != 0; mask >>= 1) {
        span++;
    }
    return span;
}

/* The cells are counted twice, for a failed transfer or a step of the load that has to be confirmed. */
static uint32_t scan_us(const bms_bq_t *bq)
{
    const bms_bq_config_t *config = bq->config;
    const uint32_t cells_us = words_us(config, span_of(bq->inputs), 2);
    return 2U * cells_us + words_us(config, span_of(config->thermistor_mask) + 1U, 2) +
           words_us(config, SHORT_TRANSFERS + LARGEST_BLOCK / 2U, SHORT_TRANSFERS) + WRITES * WRITE_GAP_US;
}

void bms_bq_plan(bms_bq_t *bq, uint32_t lateness_us)
{
    const uint32_t bus_us = scan_us(bq);
    const uint32_t transfer_us = words_us(bq->config, WORDS_PER_TRANSFER, 1);
    /* From one storing to the next: the readout, a whole loop of the chip, and the poll that sees its end. */
    const uint32_t cycle_ms =
        bq_loop_ms(bq) + bms_ceil_us_to_ms(bus_us + (bus_us / bq->budget_us + 1U) * lateness_us + POLL_US);
    const uint32_t setup_ms =
        bms_ceil_us_to_ms(SETUP_WAITS * (MODE_CHANGE_US + lateness_us) +
                          2U * (COMMAND_US + 2U * transfer_us + 2U * lateness_us) * bq_block_count(bq));
    const uint32_t temperature_ms = bq_temperature_lag_ms(bq) + cycle_ms + CLOCK_ROUNDING_MS;

    bq->timing = (bms_bq_timing_t){
        .cell_ms = saturate_u16(2U * cycle_ms + CLOCK_ROUNDING_MS),
        .temperature_ms = saturate_u16(temperature_ms),
        .startup_ms = saturate_u16(max_u32(BOOT_MS + setup_ms, WAKE_MS) + 2U * cycle_ms + temperature_ms),
        .open_wire_ms = saturate_u16(OPEN_WIRE_PERIOD_S * 1000UL + (OPEN_WIRE_SCANS + 2U) * cycle_ms),
        .busy_us = bq->budget_us + 2U * (transfer_us + BMS_I2C_SLACK_US + COMMAND_US),
    };
}

/* The datasheet's ranges. */
static bool is_pull_up(uint32_t ohm)
{
    return (ohm >= 14400U && ohm <= 21600U) || (ohm >= 140000UL && ohm <= 216000UL);
}

static const char *check_board(const bms_bq_config_t *config, const bms_snapshot_t *snapshot)
{
    if (config->chip == NULL) {
        return ROM_STRING("bq.chip");
    }
    const unsigned all = all_channels(config->chip);
    const unsigned channels = bms_bq_channels(config);
    const unsigned needed = LOWEST_TWO | (all ^ all >> 1);
    if ((channels & ~all) != 0 || (channels & needed) != needed) {
        return ROM_STRING("bq.channel_mask");
    }
    if (bms_count_bits(channels) != layout_of(snapshot)->cell_count) {
        return bms_field_cell_count;
    }
    if (config->thermistor_mask >> PINS != 0 ||
        (config->off_pin && (config->thermistor_mask & 1U << PIN_DFETOFF) != 0)) {
        return ROM_STRING("bq.thermistor_mask");
    }
    if (config->pull_up_ohm != 0 && !is_pull_up(config->pull_up_ohm)) {
        return ROM_STRING("bq.pull_up_ohm");
    }
    if (config->shunt_uohm != 0 &&
        (config->shunt_uohm < LEAST_SHUNT_UOHM || config->shunt_uohm > MOST_SHUNT_UOHM)) {
        return ROM_STRING("bq.shunt_uohm");
    }
    if (config->i2c_khz != 0 && (config->i2c_khz < LEAST_KHZ || config->i2c_khz > DEFAULT_KHZ)) {
        return ROM_STRING("bq.i2c_khz");
    }
    return config->address > LARGEST_ADDRESS ? ROM_STRING("bq.address") : NULL;
}

static const char *check_host(const bms_hal_t *hal, uint32_t call_interval_us)
{
    if (hal->now_us == NULL) {
        return bms_field_now_us;
    }
    if (hal->delay_us == NULL) {
        return ROM_STRING("hal.delay_us");
    }
    if (hal->i2c_transfer == NULL) {
        return ROM_STRING("hal.i2c_transfer");
    }
    return call_interval_us > LONGEST_CALL_INTERVAL_US ? ROM_STRING("call_interval_us") : NULL;
}

bms_status_t bms_bq_init(bms_bq_t *bq, const bms_bq_config_t *config, const bms_protection_config_t *limits,
                         const bms_hal_t *hal, bms_snapshot_t *snapshot, uint32_t call_interval_us,
                         const char **refused)
{
    const char *flaw = check_host(hal, call_interval_us);

    memset(bq, 0, sizeof *bq);
    bq->status = BMS_ERR_CONFIG;
    bq->config = config;
    bq->limits = limits;
    bq->snapshot = snapshot;
    (void)bms_bq_limits_changed(bq);
    flaw = flaw != NULL ? flaw : check_board(config, snapshot);
    flaw = flaw != NULL ? flaw : bms_bq_find_levels(bq, &bq->levels);
    if (flaw != NULL) {
        return refuse_field(refused, flaw);
    }
    bms_bq_link_init(&bq->link, config, hal);
    bq->inputs = bms_bq_spread(bms_bq_channels(config), config->chip->inputs);
    bq->budget_us = config->bus_time_us != 0 ? config->bus_time_us
                                             : saturate_u16(max_u32(DEFAULT_BUDGET_US, call_interval_us));
    bq->question = CODE_NONE;
    bq->status = BMS_PENDING;
    bms_bq_plan(bq, call_interval_us);
    /* The chip may be busy with a command from before a restart of the MCU. */
    return bms_bq_go(bq, STAGE_PROBE, MODE_CHANGE_US);
}
