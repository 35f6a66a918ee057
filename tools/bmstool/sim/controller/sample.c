#include "sim/controller/sample.h"

#include <math.h>

static const double UNITS[BMS_QUANTITIES] = {1e6, 1e2, 1e3, 1e3, 1e3};

double sample_reading(const bms_pack_t *pack, bms_quantity_t quantity, uint16_t index)
{
    int32_t value;
    return bms_snapshot_get(&pack->snapshot, quantity, index, &value) == BMS_OK ? value / UNITS[quantity]
                                                                                : NAN;
}

static void take_extremes(const bms_pack_t *pack, bms_quantity_t quantity, double *min, double *max)
{
    bms_summary_t summary;
    (void)bms_snapshot_summarise(&pack->snapshot, quantity, &summary);
    *min = summary.valid_count != 0 ? summary.min / UNITS[quantity] : NAN;
    *max = summary.valid_count != 0 ? summary.max / UNITS[quantity] : NAN;
}

static const char *state_of(const bms_pack_t *pack)
{
    if (pack->protection.tripped != 0) {
        return bms_mode_name(BMS_MODE_FAULT);
    }
    return pack->closed ? bms_mode_name(pack->mode) : "starting";
}

sample_t sample_pack(const bms_pack_t *pack, double time_s)
{
    const bms_estimate_t *estimate = pack->estimate;
    const bool estimated = estimate != NULL && estimate->status == BMS_OK;
    int32_t pack_mv;
    sample_t sample = {
        .time_s = time_s,
        .current_a = sample_reading(pack, BMS_CURRENT_MA, 0),
        .pack_v = bms_snapshot_pack_mv(&pack->snapshot, &pack_mv) == BMS_OK ? pack_mv / 1e3 : NAN,
        .link_v = sample_reading(pack, BMS_LINK_MV, 0),
        .soc = estimated ? estimate->soc_cpct / 1e4 : NAN,
        .soc_sigma = estimated ? estimate->soc_sigma_cpct / 1e4 : NAN,
        .discharge_limit_a = estimated ? estimate->available[BMS_HORIZON_2_S].discharge_ma / 1e3 : NAN,
        .charge_limit_a = estimated ? estimate->available[BMS_HORIZON_2_S].charge_ma / 1e3 : NAN,
        .fan_duty = pack->fan_duty_cpct != 0 ? pack->fan_duty_cpct / 1e4 : NAN,
        .state = state_of(pack),
    };
    take_extremes(pack, BMS_CELL_UV, &sample.cell_min_v, &sample.cell_max_v);
    take_extremes(pack, BMS_TEMPERATURE_CDEG, &sample.temperature_min_c, &sample.temperature_max_c);
    for (int i = 0; pack->bleeding != NULL && 8 * i < pack->config->snapshot.cell_count; i++) {
        sample.bleeding += __builtin_popcount(pack->bleeding[i]);
    }
    return sample;
}
