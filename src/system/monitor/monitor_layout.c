/* Which readings are the monitor chips', and where on the chips each is measured. */
#include "../../hal/arith.h"
#include "../pack_config.h"
#include "monitor_shared.h"

FOLDED void bms_monitor_claim(const thermistors_t *thermistors, bms_pack_t *pack)
{
    bms_pack_claim_readings(pack, BMS_CELL_UV, 0, pack_config(pack)->snapshot.cell_count,
                            bms_field_cell_count);
    bms_pack_claim_readings(pack, BMS_TEMPERATURE_CDEG, 0, (uint16_t)bms_thermistors_count(thermistors),
                            bms_field_temperature_count);
}

FOLDED bms_status_t bms_monitor_check(const thermistors_t *thermistors, const bms_pack_t *pack,
                                      const char **refused)
{
    const unsigned sensors = bms_thermistors_count(thermistors);
    if (sensors > pack_config(pack)->snapshot.temperature_count) {
        return refuse_field(refused, bms_field_temperature_count);
    }
    return sensors == 0 || bms_ntc_is_set(thermistors->ntc) ? BMS_OK : REFUSE(refused, "monitor.ntc");
}

/* The number, from 1, of a mask's set bit that has `*before` others below it. If it has too few, takes them
 * off and gives 0. */
static uint8_t find_bit(uint32_t mask, unsigned *before)
{
    for (uint8_t number = 1; mask != 0; mask >>= 1, number++) {
        if ((mask & 1U) != 0 && (*before)-- == 0) {
            return number;
        }
    }
    return 0;
}

/* The same for the GPIO of a sensor among those on a device's multiplexers. */
static uint8_t find_mux_output(const thermistors_t *thermistors, unsigned *before)
{
    for (unsigned mux = 0; mux < thermistors->mux_count; mux++) {
        if (*before < thermistors->muxes[mux].input_count) {
            return thermistors->muxes[mux].output_gpio;
        }
        *before -= thermistors->muxes[mux].input_count;
    }
    return 0;
}

/* An open wire is reported on the cell below its pin, and C0 on the device's first. */
static void move_to_open_pin(bms_fault_t *fault, const bms_chip_t *chip, unsigned first_cell)
{
    const unsigned below = bms_count_bits(chip->channels) - bms_count_bits(chip->channels >> chip->open_pin);
    fault->channel = chip->open_pin;
    fault->index = (uint16_t)(first_cell + (below != 0 ? below - 1U : 0));
}

FOLDED void bms_monitor_locate(const thermistors_t *thermistors, const bms_chips_t *chips, bms_fault_t *fault)
{
    const bool is_cell = fault->quantity == BMS_CELL_UV;
    unsigned before = fault->index;
    bms_chip_t chip;

    if (!is_cell && fault->quantity != BMS_TEMPERATURE_CDEG) {
        return;
    }
    for (uint8_t device = 0; chips->describe(chips->driver, device, &chip); device++) {
        const unsigned first = fault->index - before;
        uint8_t channel = find_bit(is_cell ? chip.channels : thermistors_of(thermistors, device), &before);
        if (channel == 0 && !is_cell) {
            channel = find_mux_output(thermistors, &before);
        }
        if (channel != 0) {
            fault->device = device;
            fault->channel = channel;
            if (is_cell && fault->kind == BMS_FAULT_OPEN_WIRE && chip.open_pin != BMS_NOWHERE) {
                move_to_open_pin(fault, &chip, first);
            }
            return;
        }
    }
}
