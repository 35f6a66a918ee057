/* Holds the PEC and the driver's own frames against those of other drivers and of real chips. */
#include <string.h>

#include "ltc_rig.h"
#include "testing.h"

typedef struct {
    char name[96];
    uint8_t bytes[40];
    size_t size;
    bool was_sent;
} frame_t;

static frame_t frames[160];
static size_t frame_count;
static const bms_hal_t *real_hal;

static void read_frames(void)
{
    FILE *file = open_shared("data/tables/adbms-bq-frames.csv");
    char line[512];
    char hex[160];
    while (fgets(line, sizeof line, file) != NULL && frame_count < BMS_COUNT(frames)) {
        frame_t *frame = &frames[frame_count];
        if (sscanf(line, "ADBMS6830,%95[^,],%159[^,]", frame->name, hex) == 2) {
            for (char *next = hex; *next != '\0' && frame->size < sizeof frame->bytes;) {
                frame->bytes[frame->size++] = (uint8_t)strtoul(next, &next, 16);
            }
            frame_count++;
        }
    }
    (void)fclose(file);
}

static void assert_trailer(const uint8_t *group, size_t size, uint8_t counter)
{
    assert_int_equal(bms_adbms_trailer(group, size - 2, counter), group[size - 2] << 8 | group[size - 1]);
}

TEST(every_known_trailer_agrees)
{
    unsigned checked = 0;
    for (const frame_t *frame = frames; frame != frames + frame_count; frame++) {
        const char *counter = strstr(frame->name, "counter ");
        if (counter != NULL) {
            assert_trailer(frame->bytes, frame->size,
                           (uint8_t)strtoul(counter + strlen("counter "), NULL, 10));
            checked++;
        }
        for (size_t at = 4; counter == NULL && at < frame->size; at += 8, checked++) {
            assert_trailer(frame->bytes + at, 8, 0);
        }
    }
    assert_true(checked >= 26);
}

static bms_status_t spy(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    bool is_known = size == 1;
    for (frame_t *frame = frames; frame != frames + frame_count; frame++) {
        if (frame->size <= size && memcmp(frame->bytes, data, frame->size) == 0) {
            frame->was_sent = true;
            is_known = true;
        }
    }
    assert_true(is_known);
    return real_hal->spi_transfer(context, bus, data, size);
}

static bool was_sent(const char *name)
{
    for (const frame_t *frame = frames; frame != frames + frame_count; frame++) {
        if (strcmp(frame->name, name) == 0) {
            return frame->was_sent;
        }
    }
    return false;
}

TEST(the_driver_sends_only_known_commands)
{
    static const bms_ltc_mux_t mux = {.kind = BMS_LTC_MUX_ADG728, .output_gpio = 1, .input_count = 8};
    ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 1);

    rig->monitor_config.thermistor_mask = BMS_LTC_BIT(10);
    rig->monitor_config.ltc.channel_mask = 0xFFFF & ~BMS_LTC_BIT(8);
    rig->monitor_config.ltc.multiplexing = &bms_ltc_multiplexing;
    rig->monitor_config.ltc.muxes = &mux;
    rig->monitor_config.ltc.mux_count = 1;
    assert_int_equal(rig_init(rig, NULL), BMS_OK);
    real_hal = bms_sim_hal(rig->sim);
    bms_hal_t hal = *real_hal;
    hal.spi_transfer = spy;
    assert_int_equal(bms_pack_init(&rig->pack, &rig->config, &hal, NULL), BMS_OK);
    rig_run_ms(rig, 1000);

    assert_true(rig_is_closed(rig));
    assert_true(was_sent("write WRCOMM: ADG728 at 0x98; channel 2"));
    assert_true(was_sent("write CLRFLAG: every flag"));
    assert_true(was_sent("command ADCV RD single"));
    assert_true(was_sent("command ADSV single OW even") && was_sent("command ADSV single OW odd"));
    assert_true(was_sent("command ADAX VREF2") && was_sent("command ADAX ITMP"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_known_trailer_agrees),
        cmocka_unit_test(the_driver_sends_only_known_commands),
    };
    read_frames();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
