#include "rig.h"

#include <errno.h>
#include <string.h>
#include <time.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "pack/preset.h"
#include "pack/sections/sections.h"
#include "pack/verdict.h"
#include "signals.h"

/* A sector has a block of the file system to itself, so that a torn write spares the other. */
enum { SECTOR_SIZE = 4096, SECTOR_COUNT = 2, SAVE_LIMIT_MS = 10000, POLL_US = 1000 };

static bms_pin_t read_line(const arguments_t *arguments, const char *option, bool active_low)
{
    const long line = option_integer(arguments, option, 0, UINT8_MAX, -1);
    if (line < 0) {
        return 0;
    }
    return active_low ? BMS_PIN_INVERTED((unsigned)line) : BMS_PIN((unsigned)line);
}

static void read_devices(rig_t *rig, const arguments_t *arguments)
{
    const bool active_low = option_text(arguments, "--active-low") != NULL;
    const bms_pin_t shutdown = rig->outputs[0] = read_line(arguments, "--shutdown-line", active_low);
    const bms_pin_t fault = rig->outputs[1] = read_line(arguments, "--fault-line", active_low);
    rig->devices = (bms_linux_config_t){
        .spi_device = option_text(arguments, "--spi"),
        .i2c_device = option_text(arguments, "--i2c"),
        .gpio_chip = option_text(arguments, "--gpio"),
        .outputs = rig->outputs,
        .output_count = (uint8_t)((shutdown != 0) + (fault != 0)),
        .can_interface = option_text(arguments, "--can"),
        .storage_file = option_text(arguments, "--storage"),
        .storage_size = SECTOR_SIZE * SECTOR_COUNT,
        .watchdog_device = option_text(arguments, "--watchdog"),
    };
    if ((rig->devices.spi_device == NULL) == (rig->devices.i2c_device == NULL)) {
        usage_error("give either --spi or --i2c");
    }
    if ((rig->devices.gpio_chip != NULL) != (shutdown != 0) ||
        (shutdown == 0 && (fault != 0 || active_low))) {
        usage_error("an output needs both --gpio and --shutdown-line");
    }
    if (fault != 0 && fault == shutdown) {
        usage_error("--fault-line and --shutdown-line are the same line");
    }
    rig->config.shutdown_pin = shutdown != 0 ? shutdown : BMS_PIN(0);
    rig->config.fault_pin = fault;
}

static uint32_t calendar_s(void *context)
{
    (void)context;
    return (uint32_t)time(NULL);
}

static void list_parts(rig_t *rig)
{
    bms_part_t *part = rig->parts;
    *part++ = *rig->description->state.monitor;
    if (rig->devices.can_interface != NULL) {
        *part++ = (bms_part_t)BMS_PART(bms_can, &rig->can, &rig->description->can);
    }
    if (rig->devices.storage_file != NULL) {
        rig->storage_config = (bms_storage_config_t){
            .store = {.sector_size = SECTOR_SIZE,
                      .sector_count = SECTOR_COUNT,
                      .write_unit = BMS_STORE_SMALL_UNIT},
            .log = rig->logged_faults,
            .log_count = BMS_MAX_LOGGED_FAULTS,
            .write_us = 500,
            .background_erase = true,
            .clock_s = calendar_s,
        };
        *part++ = (bms_part_t)BMS_PART(bms_storage, &rig->storage, &rig->storage_config);
    }
    rig->config.snapshot = rig->description->pack.snapshot;
    rig->config.call_interval_us = rig->description->pack.call_interval_us;
    rig->config.parts = rig->parts;
    rig->config.part_count = (uint8_t)(part - rig->parts);
}

/* A controller's file has more sections. One that looks like a misspelling of these is no such section. */
static void skip_other_sections(settings_t *settings)
{
    static const char *const READ[] = {"monitor", "thermistors", "multiplexers", "limits", "timing"};
    const char *section;
    for (size_t i = 0; (section = settings_section(settings, i)) != NULL; i++) {
        suggestion_t nearest = {.typed = section};
        for (size_t k = 0; k < COUNT(READ); k++) {
            suggestion_offer(&nearest, READ[k]);
        }
        if (*suggestion_text(&nearest) == '\0' && *section != '\0' && !text_same_name(section, "can")) {
            settings_skip_section(settings, section);
        }
    }
}

static bool read_pack(rig_t *rig, settings_t *settings)
{
    static const section_t *const READ[] = {&SECTION_LIMITS,
                                            &SECTION_TIMING,
                                            MONITOR_SECTIONS,
                                            &SECTION_THERMISTORS,
                                            &SECTION_MULTIPLEXERS,
                                            &SECTION_CAN,
                                            NULL};
    bms_window_t *current = &rig->config.protection.current_ma;
    if (!settings_has_section(settings, "monitor")) {
        return settings_fail(settings, "monitor", "chip", "is missing: this program reads monitor chips");
    }
    rig->description = description_of(settings, READ);
    skip_other_sections(settings);
    if (!settings_finish(settings) || !description_build(rig->description, READ) ||
        !settings_finish(settings)) {
        return false;
    }
    rig->config.protection = rig->description->pack.protection;
    const bool is_on_i2c = rig->description->chip->family == &FAMILY_BQ;
    if (is_on_i2c != (rig->devices.i2c_device != NULL)) {
        return settings_fail(settings, "monitor", "chip", "is read through %s",
                             is_on_i2c ? "--i2c" : "--spi");
    }
    if (rig->description->bq.shunt_uohm == 0) {
        if (current->min != 0 || current->max != 0) {
            warn_at(NULL, 0, "no current is measured, so the limits on current and on charging do not apply");
        }
        *current = (bms_window_t){0};
        rig->config.protection.charging_above_ma = 0;
    }
    rig->devices.spi_hz = 1000U * rig->description->plan.chips.spi_khz;
    list_parts(rig);
    return true;
}

static bms_status_t drive_nothing(void *context, uint8_t pin, bool high)
{
    (void)context;
    (void)pin;
    (void)high;
    return BMS_OK;
}

static bool fail_device(const bms_linux_config_t *devices, const char *field, int cause)
{
    const struct {
        const char *field, *name, *role;
        int cause;
        const char *meaning; /* of that cause, where the kernel's words would mislead */
    } known[] = {
        {"linux.spi_device", devices->spi_device, "SPI device", EINVAL, "it has no mode 3"},
        {"linux.i2c_device", devices->i2c_device, "I2C device", EOPNOTSUPP, "it speaks only SMBus"},
        {"linux.gpio_chip", devices->gpio_chip, "GPIO chip", EINVAL,
         "it has no such line, or Linux is older than 5.10"},
        {"linux.can_interface", devices->can_interface, "CAN interface", ENODEV,
         "there is none of that name"},
        {"linux.storage_file", devices->storage_file, "storage file", EMEDIUMTYPE, "it holds something else"},
        {"linux.watchdog_device", devices->watchdog_device, "watchdog", EINVAL, "it has no time-out of 2 s"},
    };
    for (size_t i = 0; i < COUNT(known); i++) {
        if (strcmp(field, known[i].field) == 0) {
            const char *meaning = cause == ENOTTY ? "it is something else" : strerror(cause);
            return fail(known[i].name, 0, "cannot be used as the %s: %s", known[i].role,
                        cause == known[i].cause ? known[i].meaning : meaning);
        }
    }
    return fail(NULL, 0, "the port refuses %s", field);
}

static bool start_pack(rig_t *rig, settings_t *settings)
{
    const char *field = "";
    if (bms_linux_open(&rig->board, &rig->devices, &field) != BMS_OK) {
        return fail_device(&rig->devices, field, errno);
    }
    signals_guard(&rig->board);
    if (rig->devices.gpio_chip == NULL) {
        rig->board.hal.pin_write = drive_nothing;
    }
    const verdict_t verdict = pack_judge(&rig->pack, &rig->config, &rig->board.hal, settings, NULL);
    if (!verdict.accepted) {
        (void)verdict_tell(&verdict, settings);
        (void)bms_linux_close(&rig->board);
        return false;
    }
    return true;
}

bool rig_start(rig_t *rig, const arguments_t *arguments)
{
    read_devices(rig, arguments);
    settings_t *settings = pack_open(arguments);
    if (settings == NULL) {
        return false;
    }
    const bool started = read_pack(rig, settings) && start_pack(rig, settings);
    settings_free(settings);
    return started;
}

void rig_sleep(uint32_t sleep_us)
{
    const struct timespec duration = {.tv_sec = sleep_us / 1000000,
                                      .tv_nsec = (long)(sleep_us % 1000000) * 1000};
    if (sleep_us != 0) {
        (void)clock_nanosleep(CLOCK_MONOTONIC, 0, &duration, NULL);
    }
}

static bool save_records(rig_t *rig)
{
    const uint32_t start_ms = rig->pack.snapshot.now_ms;
    bms_storage_save(&rig->storage);
    do {
        const uint32_t idle_us = bms_pack_step(&rig->pack);
        rig_sleep(idle_us < POLL_US ? idle_us : POLL_US);
    } while (rig->storage.status == BMS_PENDING && rig->pack.snapshot.now_ms - start_ms < SAVE_LIMIT_MS);
    return rig->storage.status == BMS_OK ||
           fail(rig->devices.storage_file, 0, "the records were not saved: %s",
                bms_status_name(rig->storage.status));
}

bool rig_stop(rig_t *rig)
{
    bms_pack_pause(&rig->pack, true);
    const bool saved = rig->devices.storage_file == NULL || save_records(rig);
    const bool safe =
        bms_linux_close(&rig->board) == BMS_OK ||
        fail(rig->devices.gpio_chip, 0, "the outputs may still be active: the lines cannot be set");
    signals_release();
    return saved && safe;
}
