#include "log.h"

void log_write_header(FILE *out, const bms_pack_t *pack)
{
    fputs("time_s,voltage_V", out);
    for (unsigned i = 0; i < pack->config->snapshot.cell_count; i++) {
        fprintf(out, ",cell%u_V", i + 1);
    }
    for (unsigned i = 0; i < pack->config->snapshot.temperature_count; i++) {
        fprintf(out, ",temperature%u_C", i + 1);
    }
    fputs(",faults\n", out);
}

static void write_readings(FILE *out, const bms_snapshot_t *snapshot, bms_quantity_t quantity, double unit,
                           int decimals)
{
    for (uint16_t i = 0; i < bms_snapshot_count(snapshot, quantity); i++) {
        int32_t value;
        fputc(',', out);
        if (bms_snapshot_get(snapshot, quantity, i, &value) == BMS_OK) {
            fprintf(out, "%.*f", decimals, value * unit);
        }
    }
}

static void write_faults(FILE *out, bms_fault_set_t faults)
{
    for (; faults != 0; faults &= faults - 1) {
        fputs(bms_fault_name((bms_fault_kind_t)__builtin_ctz(faults)), out);
        fputs((faults & (faults - 1)) != 0 ? " " : "", out);
    }
}

void log_write_row(FILE *out, const bms_pack_t *pack, double time_s)
{
    int32_t pack_mv;
    fprintf(out, "%.3f,", time_s);
    if (bms_snapshot_pack_mv(&pack->snapshot, &pack_mv) == BMS_OK) {
        fprintf(out, "%.3f", pack_mv * 1e-3);
    }
    write_readings(out, &pack->snapshot, BMS_CELL_UV, 1e-6, 4);
    write_readings(out, &pack->snapshot, BMS_TEMPERATURE_CDEG, 1e-2, 2);
    fputc(',', out);
    write_faults(out, pack->protection.tripped);
    fputc('\n', out);
}
