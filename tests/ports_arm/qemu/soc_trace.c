/*
 * Prints what each kind of filter estimates through an hour's drive, and the true SOC. The readings are whole
 * numbers, made in double precision, so they are the same on every machine.
 */
#include <math.h>
#include <stdio.h>

#include "bms/ekf.h"

#define STEP_S 0.2
#define STEPS 18000
#define STEPS_PER_ROW 50

static uint32_t next_random(void)
{
    static uint32_t seed = 1;
    seed = seed * 1664525U + 1013904223U;
    return seed >> 16;
}

/* A cell that is like the filter's model, but not the same. */
static double rest_v(double soc)
{
    static const double volts[] = {2.9, 3.33, 3.46, 3.55, 3.61, 3.68, 3.78, 3.87, 3.95, 4.06, 4.17};
    const int row = (int)(10 * soc);
    return volts[row] + (10 * soc - row) * (volts[row + 1] - volts[row]);
}

int main(void)
{
    static const bms_ekf_config_t configs[] = {{.model = &bms_model_pan18650pf, .kind = BMS_EKF_FULL},
                                               {.model = &bms_model_pan18650pf, .kind = BMS_EKF_PLAIN}};
    bms_ekf_t filters[2];
    if (bms_ekf_init(&filters[0], &configs[0], NULL) != BMS_OK ||
        bms_ekf_init(&filters[1], &configs[1], NULL) != BMS_OK) {
        return 1;
    }
    double soc = 0.95;
    double rc_v = 0;
    int32_t current_ma = 0;
    for (int step = 1; step <= STEPS; step++) {
        current_ma = step % 25 == 0 ? 2000 - (int32_t)(next_random() % 8000) : current_ma;
        soc += current_ma * STEP_S / (2.9 * 3.6e6);
        rc_v += (current_ma * 2e-5 - rc_v) * STEP_S / 30;
        const long voltage_mv =
            lround(1e3 * (rest_v(soc) + rc_v) + current_ma * 0.03) + (long)(next_random() % 5) - 2;
        const float temperature_c = 20 + (float)step / 2048;
        for (int i = 0; i < 2; i++) {
            (void)bms_ekf_step(&filters[i], (float)STEP_S, (float)current_ma / 1000, (float)voltage_mv / 1000,
                               temperature_c);
        }
        if (step % STEPS_PER_ROW == 0) {
            printf("%.7f %.7f %.7f\n", soc, (double)bms_ekf_soc(&filters[0]),
                   (double)bms_ekf_soc(&filters[1]));
        }
    }
    return 0;
}
