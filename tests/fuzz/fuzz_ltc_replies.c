/* Any bytes as the chips' replies, most with a good PEC, through the register readers and the whole driver.
 */
#include <stdlib.h>
#include <string.h>

#include "bms/monitor.h"
#include "bms/units.h"

#define DEVICES 2
#define MUX_INPUTS 3
#define HIGHEST_UV 5734400

static struct {
    const uint8_t *data;
    size_t size;
    uint32_t now_us;
    uint8_t written[BMS_LTC_GROUP_SIZE];
} bus;

static uint8_t next_byte(void)
{
    if (bus.size == 0) {
        return 0;
    }
    bus.size--;
    return *bus.data++;
}

static void read_every_way(const uint8_t *group)
{
    uint16_t codes[3];
    uint8_t nibbles[12];
    bms_ltc_comm_t comm[3];
    bms_ltc_settings_t settings = {0};
    bms_ltc_flags_t flags = {0};
    const bms_status_t status = bms_ltc_check_group(group);

    (void)bms_ltc_get_command(group, codes, nibbles);
    if (bms_ltc_get_codes(group, codes) != status || bms_ltc_get_nibbles(group, nibbles) != status ||
        bms_ltc_get_comm(group, comm) != status || bms_ltc_get_config_a(group, &settings) != status ||
        bms_ltc_get_config_b(group, &settings) != status || bms_ltc_get_status_b(group, &flags) != status ||
        bms_ltc_get_aux_d(group, &flags) != status) {
        abort();
    }
}

/* One byte chooses the kind of reply, so that a short input can get a scan past its read-backs. */
static void reply(uint8_t *group, uint16_t command)
{
    const uint8_t kind = next_byte() % 4;
    if (kind == 0) {
        memset(group, command == BMS_LTC_RDCFGB ? 0 : 0xFF, BMS_LTC_GROUP_SIZE);
        if (command == BMS_LTC_RDCFGA) {
            memcpy(group, bus.written, BMS_LTC_GROUP_SIZE);
        }
    } else if (kind == 1) {
        bms_ltc_put_codes(group, (const uint16_t[]){30000, 30000, 30000});
    } else {
        for (unsigned i = 0; i < BMS_LTC_GROUP_SIZE; i++) {
            group[i] = next_byte();
        }
    }
    if (kind != 3) {
        bms_ltc_seal_group(group);
    }
    read_every_way(group);
}

static bms_status_t transfer(void *context, uint8_t number, uint8_t *data, uint16_t size)
{
    uint16_t command = 0;
    uint8_t address;
    (void)context;
    (void)number;
    bus.now_us += 8U * size;
    if (size < BMS_LTC_FRAME_SIZE(1)) {
        return BMS_OK;
    }
    if (bms_ltc_get_command(data, &command, &address) != BMS_OK) {
        abort();
    }
    if (command == BMS_LTC_WRCFGA) {
        memcpy(bus.written, data + BMS_LTC_COMMAND_SIZE, BMS_LTC_GROUP_SIZE);
    }
    for (unsigned at = BMS_LTC_COMMAND_SIZE; at < size; at += BMS_LTC_GROUP_SIZE) {
        reply(data + at, command);
    }
    return BMS_OK;
}

static uint32_t now_us(void *context)
{
    (void)context;
    return bus.now_us;
}

static bms_status_t pin_write(void *context, uint8_t pin, bool high)
{
    (void)context;
    (void)pin;
    (void)high;
    return BMS_OK;
}

static void run(const bms_pack_config_t *config, bms_monitor_t *monitor)
{
    static const bms_hal_t hal = {.now_us = now_us, .pin_write = pin_write, .spi_transfer = transfer};
    static const uint8_t all[5] = {0xFF, 0xFF, 0xFF, 0xFF, 0xFF};
    bms_pack_t pack;
    bms_summary_t cells;

    if (bms_pack_init(&pack, config, &hal, NULL) != BMS_OK) {
        abort();
    }
    while (bus.size != 0) {
        (void)bms_ltc_bleed(&monitor->ltc, all);
        bus.now_us += bms_pack_step(&pack);
        (void)bms_snapshot_summarise(&pack.snapshot, BMS_CELL_UV, &cells);
        if (cells.max > HIGHEST_UV) {
            abort();
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const bms_ltc_chip_t *const chips[] = {&bms_ltc6811_1, &bms_ltc6811_2, &bms_ltc6812, &bms_ltc6813};
    static const bms_ltc_mux_t mux = {
        .kind = BMS_LTC_MUX_ADG728, .output_gpio = 2, .input_count = MUX_INPUTS};
    bms_reading_t cells[DEVICES * 18];
    bms_reading_t temperatures[DEVICES * (1 + MUX_INPUTS)];
    bms_ltc_device_t devices[DEVICES];
    uint8_t frame[BMS_LTC_FRAME_SIZE(DEVICES)];
    bms_monitor_t monitor;

    memset(&bus, 0, sizeof bus);
    bus.data = data;
    bus.size = size;
    const uint8_t options = next_byte();
    const bms_monitor_config_t monitor_config = {
        .ltc = {.chip = chips[options % 4],
                .devices = devices,
                .device_count = DEVICES,
                .frame = frame,
                .frame_size = sizeof frame,
                .diagnostics = options & 4 ? &bms_ltc_diagnostics : NULL,
                .multiplexing = &bms_ltc_multiplexing,
                .muxes = &mux,
                .mux_count = 1,
                .bleeding = &bms_ltc_bleeding},
        .ntc = &bms_ntc_103jt_22k,
        .thermistor_mask = BMS_LTC_BIT(1)};
    const bms_part_t part = BMS_PART(bms_monitor, &monitor, &monitor_config);
    const bms_pack_config_t config = {
        .snapshot = {cells, temperatures, (uint16_t)(DEVICES * chips[options % 4]->channel_count),
                     BMS_COUNT(temperatures)},
        .protection = {.cell_uv = {.min = BMS_UV(2.5), .max = BMS_UV(4.2)},
                       .temperature_cdeg = {.min = BMS_CDEG(-20), .max = BMS_CDEG(60)}},
        .parts = &part,
        .part_count = 1,
        .shutdown_pin = BMS_PIN(0),
        .call_interval_us = 100};
    run(&config, &monitor);
    return 0;
}
