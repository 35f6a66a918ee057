/* The instructions of a filter's step and of a thermistor's conversion. */
#include <math.h>

#include "bms/ekf.h"

#include "bench.h"
#include "firmware/firmware.h"
#include "target.h"

#define DRIVE_S 3600
#define SOC_TOLERANCE 0.02
#define NOISE_V 0.002
#define SUPPLY_CODE 30000U
#define TEMPERATURE_TOLERANCE_C 0.2

static const bms_sim_point_t datasheet[] = {
    {-40, 204700}, {-30, 118500}, {-20, 71020}, {-10, 43670}, {0, 27700},  {10, 18070}, {20, 12110},
    {25, 10000},   {30, 8301},    {40, 5811},   {50, 4147},   {60, 3011},  {70, 2224},  {80, 1668},
    {85, 1451},    {90, 1267},    {100, 975.3}, {110, 759.7}, {120, 598.1}};

const bms_sim_ntc_config_t semitec_103jt = {.table = {datasheet, BMS_COUNT(datasheet)}, .series_ohm = 22000};

void modelled_cell(void *context, double soc, double temperature_c, double current_a,
                   bms_sim_circuit_t *circuit)
{
    bms_model_point_t point;
    (void)current_a;
    bms_model_lookup(context, (float)soc, (float)temperature_c, &point);
    *circuit = (bms_sim_circuit_t){
        point.ocv_v, point.r0_ohm, {point.r_ohm[0], point.r_ohm[1]}, {point.tau_s[0], point.tau_s[1]}};
}

/* A new load about every 5 s, between 2.2 C out and 0.8 C in. */
static sample_t drive_on(bms_sim_t *sim, double step_s)
{
    if (bms_sim_random(sim) < step_s / 5) {
        bms_sim_set_current(sim, bms_sim_cell(sim, 0).capacity_ah * (0.8 - 3 * bms_sim_random(sim)));
    }
    bms_sim_advance(sim, BMS_SIM_SECONDS(step_s));
    const bms_sim_cell_t cell = bms_sim_cell(sim, 0);
    return (sample_t){(float)step_s, (float)cell.current_a,
                      (float)(cell.voltage_v + NOISE_V * bms_sim_gaussian(sim)), (float)cell.temperature_c};
}

static void measure_filter(const char *name, bms_ekf_kind_t kind, emulator_cpu_t cpu, double step_s)
{
    const unsigned steps = (unsigned)lround(DRIVE_S / step_s);
    const char *core = cpu == EMULATOR_M3 ? "m3" : "m4";
    bms_model_t model = kind == BMS_EKF_PLAIN ? model_1rc() : bms_model_pan18650pf;
    const bms_sim_config_t world = {.cells = {.count = 1,
                                              .capacity_ah = model.capacity_ah,
                                              .soc = 0.9,
                                              .model = modelled_cell,
                                              .model_context = &model}};
    target_t target;
    uint64_t longest = 0;

    target_open(&target, cpu, cpu == EMULATOR_M3 ? "estimation_m3" : "estimation_m4", &world);
    target_start(&target, kind, 0);
    for (unsigned i = 0; i < steps; i++) {
        const sample_t sample = drive_on(target.sim, step_s);
        const uint64_t before = target.instructions;
        emulator_write(&target.emulator, TARGET_SCRATCH, &sample, sizeof sample);
        const uint32_t status = target_call_at(&target, target.step, (const uint32_t[4]){TARGET_SCRATCH});
        require(status == BMS_OK, "step %u of the %s filter did not use its voltage", i, name);
        if (i != 0 && target.instructions - before > longest) {
            longest = target.instructions - before;
        }
    }
    const double error = target_call(&target, "soc_ppm", 0, 0) * 1e-6 - bms_sim_cell(target.sim, 0).soc;
    require(fabs(error) < SOC_TOLERANCE, "the %s filter ends %.3f from the true SOC", name, error);
    report((double)target.instructions / steps, "ekf_%s_instructions_%s", name, core);
    report((double)longest, "ekf_%s_longest_instructions_%s", name, core);
    target_close(&target);
}

static void measure_thermistor(void)
{
    target_t target;
    uint64_t longest = 0;

    target_open(&target, EMULATOR_M3, "estimation_m3", &(bms_sim_config_t){0});
    for (const bms_sim_point_t *row = datasheet; row != datasheet + BMS_COUNT(datasheet); row++) {
        const uint32_t signal = (uint32_t)lround(SUPPLY_CODE * row->y / (row->y + semitec_103jt.series_ohm));
        const uint32_t arguments[4] = {target_symbol(&target, "bms_ntc_103jt_22k"), signal, SUPPLY_CODE,
                                       TARGET_SCRATCH};
        int16_t temperature_cdeg;

        target.instructions = 0;
        const uint32_t status = target_call_at(&target, target_symbol(&target, "bms_ntc_convert"), arguments);
        emulator_read(&target.emulator, TARGET_SCRATCH, &temperature_cdeg, sizeof temperature_cdeg);
        require(status == BMS_OK && fabs(temperature_cdeg * 0.01 - row->x) < TEMPERATURE_TOLERANCE_C,
                "a thermistor at %.0f °C reads %.2f °C", row->x, temperature_cdeg * 0.01);
        longest = target.instructions > longest ? target.instructions : longest;
    }
    report((double)longest, "ntc_instructions_m3");
    target_close(&target);
}

void measure_estimation(void)
{
    measure_filter("1rc", BMS_EKF_PLAIN, EMULATOR_M4F, 0.1);
    measure_filter("full", BMS_EKF_FULL, EMULATOR_M4F, 0.1);
    measure_filter("full", BMS_EKF_FULL, EMULATOR_M3, 0.1);
    measure_filter("1rc_1hz", BMS_EKF_PLAIN, EMULATOR_M4F, 1);
    measure_filter("full_1hz", BMS_EKF_FULL, EMULATOR_M4F, 1);
    measure_filter("full_1hz", BMS_EKF_FULL, EMULATOR_M3, 1);
    measure_thermistor();
}
