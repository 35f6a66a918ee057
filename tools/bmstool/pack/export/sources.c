/* The four C files of an exported pack. */
#include <stdlib.h>

#include "cli/text.h"
#include "pack/export/export.h"

#define USUAL_BAUD 115200UL
#define USUAL_I2C_KHZ 400U
#define MASK_BITS 32

static void begin_file(const export_t *to, const char *what)
{
    put_c(to, "/* clang-format off */\n/* %s\n * Written by `bmstool export` from ", what);
    text_write(to->out, to->origin, AS_C_COMMENT);
    put_c(to, ". Change that, and export it again. */\n");
}

static void begin_header(const export_t *to, const char *guard, const char *include)
{
    put_c(to, "#ifndef %s\n#define %s\n\n#include \"%s\"\n\n#ifdef __cplusplus\nextern \"C\" {\n#endif\n\n",
          guard, guard, include);
}

static void end_header(const export_t *to)
{
    put_c(to, "\n#ifdef __cplusplus\n}\n#endif\n\n#endif\n");
}

static bool has_part(const description_t *d, const bms_part_type_t *type)
{
    for (size_t i = 0; i < d->pack.part_count; i++) {
        if (d->parts[i].type == type) {
            return true;
        }
    }
    return false;
}

static unsigned long adc_channels(const description_t *d)
{
    unsigned long mask = 0;
    for (size_t i = 0; i < d->analog.input_count; i++) {
        mask |= d->analog_inputs[i].channel < MASK_BITS ? 1UL << d->analog_inputs[i].channel : 0;
    }
    if (d->analog.supply_code != 0 && d->analog.supply_channel < MASK_BITS) {
        mask |= 1UL << d->analog.supply_channel;
    }
    return mask;
}

static void put_needs(const export_t *to)
{
    const description_t *d = to->d;
    const unsigned long baud = d->rig.world.board.serial_baud;
    const bool has_storage = has_part(d, &bms_storage_part);

    put_c(to, "\n/* What the pack needs of its board. 0 means that it needs none. */\n");
    put_c(to, "#define $_CALL_INTERVAL_US %luUL /* No step may be later than this. */\n",
          (unsigned long)d->pack.call_interval_us);
    put_c(to, "#define $_STEP_PERIOD_US %luUL /* Steps must start on a grid of this. */\n",
          d->plan.periodic ? (unsigned long)d->pack.call_interval_us : 0);
    put_c(to, "#define $_SPI_KHZ %u /* The bus must achieve this, with the gaps between bytes. */\n",
          is_taken(d, (field_t)FIELD(plan.chips.spi_khz)) ? d->plan.chips.spi_khz : 0);
    if (has_part(d, &bms_bq_part)) {
        put_c(to, "#define $_I2C_KHZ %u /* The bus must achieve this. */\n",
              d->bq.i2c_khz != 0 ? d->bq.i2c_khz : USUAL_I2C_KHZ);
    }
    put_c(to, "#define $_ADC_CHANNELS 0x%lXUL /* Bit n for channel n, up to 31. */\n", adc_channels(d));
    put_c(to, "#define $_FANS %d\n", has_part(d, &bms_fan_part));
    put_can_buses(to);
    put_c(to, "#define $_SERIAL_BAUD %luUL\n",
          !has_part(d, &bms_serial_log_part) && !has_part(d, &bms_console_part) ? 0
          : baud != 0                                                           ? baud
                                                                                : USUAL_BAUD);
    put_c(to, "#define $_STORAGE_SECTORS %u\n", has_storage ? d->storage.store.sector_count : 0);
    put_c(to, "#define $_STORAGE_SECTOR_BYTES %luUL\n",
          has_storage ? (unsigned long)d->storage.store.sector_size : 0);
}

static void put_pins(const export_t *to)
{
    const bms_pin_t select = to->d->state.monitor != NULL ? to->d->plan.select_pin : 0;
    char *spelt = form_spell(&PIN, STORED_UNSIGNED, select);
    put_c(to, "\n/* Its pins, as the port numbers them. 0 is not connected. */\n");
    put_pin_macros(to);
    put_c(to, "%s#define $_SELECT_PIN %s\n", to->d->pack.fault_pin == 0 ? "#define $_FAULT_PIN 0\n" : "",
          select != 0 ? spelt : "0");
    free(spelt);
}

void export_firmware_header(const export_t *to)
{
    const description_t *d = to->d;
    begin_file(to, "A battery pack, for a firmware.");
    begin_header(to, "$_EXPORTED_H", "bms/bms.h");
    put_c(to, "#define $_CELLS %u /* Those that are measured one by one. */\n", d->pack.snapshot.cell_count);
    put_c(to, "#define $_TEMPERATURES %u\n", d->pack.snapshot.temperature_count);
    put_c(to, "#define $_DEVICES %u /* Monitor chips. */\n",
          d->state.monitor != NULL ? d->plan.chips.device_count : 0);
    put_pins(to);
    put_needs(to);
    put_c(to,
          "\nextern bms_pack_t @;\nextern %sbms_pack_config_t @_config;\n\n/* The states of its parts. */\n",
          d->is_changeable ? "" : "const ");
    for (const object_t *object = d->objects; object != d->objects + d->object_count; object++) {
        if (object->kind == OBJECT_STATE) {
            put_c(to, "extern %s %s;\n", object->type, object->name);
        }
    }
    if (d->plan.clock_function != NULL) {
        put_c(
            to,
            "\n/* Yours to define; see bms_storage_config_t::clock_s. */\nuint32_t %s(void *hal_context);\n",
            d->plan.clock_function);
    }
    put_c(to, "\n/* bms_pack_init() with this pack. Then call bms_pack_step(&@). */\n"
              "bms_status_t @_init(const bms_hal_t *hal, const char **refused);\n");
    end_header(to);
}

void export_firmware(const export_t *to)
{
    begin_file(
        to,
        "A battery pack's memory and configuration. A comment after a value is its line in the pack file.");
    put_c(to, "#include \"@.h\"\n\n");
    put_objects(to, OBJECT_MEMORY);
    put_c(to, "\nbms_pack_t @;\n");
    put_objects(to, OBJECT_STATE);
    put_objects(to, OBJECT_CONSTANT);
    put_c(to, "\nbms_status_t @_init(const bms_hal_t *hal, const char **refused)\n{\n"
              "    return bms_pack_init(&@, &@_config, hal, refused);\n}\n");
}

void export_board_header(const export_t *to)
{
    begin_file(to, "The simulated battery and board of a pack, for testing its firmware on a desktop.");
    begin_header(to, "$_SIM_EXPORTED_H", "bms/sim_rig.h");
    put_c(to, "/* To test another world, change a copy of this and give it to bms_sim_rig_create(). */\n"
              "extern const bms_sim_rig_config_t @_rig_config;\n\n"
              "/* The latest board. Its `power` takes the load, and plugs the charger in. */\n"
              "extern bms_sim_rig_t @_rig;\n\n"
              "/* Builds the board at time 0. Free it with bms_sim_destroy() before you build the next. */\n"
              "bms_status_t @_sim_create(bms_sim_t **sim, const char **refused);\n");
    end_header(to);
}

void export_board(const export_t *to)
{
    begin_file(
        to,
        "The simulated battery and board of a pack. Values are in SI units, and temperatures in Celsius.");
    put_c(to, "#include \"@_sim.h\"\n\n#include \"bms/bms.h\"\n\nbms_sim_rig_t @_rig;\n");
    put_objects(to, OBJECT_BOARD);
    put_c(to, "\nbms_status_t @_sim_create(bms_sim_t **sim, const char **refused)\n{\n"
              "    const bms_status_t status = bms_sim_rig_create(&@_rig, &@_rig_config, refused);\n"
              "    *sim = @_rig.sim;\n    return status;\n}\n");
}
