/* Turns what a monitor chip has measured of its dividers into temperatures. */
#include "../../hal/arith.h"
#include "../../hal/config_of.h"
#include "monitor_shared.h"

FOLDED unsigned bms_thermistors_gpios(const thermistors_t *thermistors)
{
    unsigned gpios = 0;
    for (unsigned device = 0; device < thermistors->device_count; device++) {
        gpios |= thermistors_of(thermistors, device);
    }
    return gpios;
}

FOLDED unsigned bms_thermistors_count(const thermistors_t *thermistors)
{
    unsigned sensors = 0;
    for (unsigned device = 0; device < thermistors->device_count; device++) {
        sensors += bms_count_bits(thermistors_of(thermistors, device));
        for (unsigned mux = 0; thermistors->muxes != NULL && mux < thermistors->mux_count; mux++) {
            sensors += thermistors->muxes[mux].input_count;
        }
    }
    return sensors;
}

/* The code of a thermistor's reading, or the reason why there is none. */
static APART uint16_t convert(const bms_ntc_t *ntc, uint16_t signal, uint16_t supply)
{
    int16_t temperature_cdeg;

    if (signal < READING_FIRST_CODE || supply < READING_FIRST_CODE) {
        return signal < READING_FIRST_CODE ? signal : supply;
    }
    const bms_status_t status = bms_ntc_convert(ntc, (uint16_t)(signal - READING_FIRST_CODE),
                                                (uint16_t)(supply - READING_FIRST_CODE), &temperature_cdeg);
    if (status != BMS_OK) {
        /* Whatever a method of the application's returns, it must not come out as a value. */
        return (unsigned)status < READING_FIRST_CODE ? (uint16_t)status : 0;
    }
    return temperature_code(temperature_cdeg);
}

static inline void store(const bms_ntc_t *ntc, const dividers_t *dividers, uint16_t signal,
                         bms_snapshot_t *snapshot, unsigned sensor)
{
    const uint16_t code = convert(ntc, signal, dividers->supply);
    layout_of(snapshot)->temperatures[sensor] = (bms_reading_t){code, dividers->sampled_ms};
    if (code >= READING_FIRST_CODE) {
        snapshot->updates[BMS_TEMPERATURE_CDEG]++;
    }
}

FOLDED unsigned bms_thermistors_store(const thermistors_t *thermistors, unsigned device,
                                      const dividers_t *dividers, bms_snapshot_t *snapshot, unsigned sensor)
{
    const bool scanned = dividers->connected == NULL;
    const uint16_t *signal = dividers->gpios;

    for (unsigned left = thermistors_of(thermistors, device); left != 0; left >>= 1, signal++) {
        if ((left & 1U) != 0 && (scanned || dividers->failed)) {
            store(thermistors->ntc, dividers, *signal, snapshot, sensor);
        }
        sensor += left & 1U;
    }
    for (unsigned i = 0; i < thermistors->mux_count; i++) {
        const bms_ltc_mux_t *mux = &thermistors->muxes[i];
        for (unsigned input = 0; input < mux->input_count; input++, sensor++) {
            if (dividers->failed || (!scanned && input == dividers->connected[i])) {
                store(thermistors->ntc, dividers, dividers->gpios[mux->output_gpio - 1U], snapshot, sensor);
            }
        }
    }
    return sensor;
}
