/* Panasonic 18650PF at 25 C. Data: P. Kollmeyer, University of Wisconsin-Madison,
 * doi:10.17632/wykht8y7tg.1, CC BY 4.0. */
#include "bms/model.h"

static const float soc[] BMS_MODEL_FLASH = {0.000F, 0.020F, 0.050F, 0.100F, 0.200F, 0.300F, 0.400F,
                                            0.500F, 0.600F, 0.700F, 0.800F, 0.900F, 0.950F, 1.000F};
static const float ocv_v[] BMS_MODEL_FLASH = {2.569F, 3.085F, 3.264F, 3.339F, 3.469F, 3.553F, 3.610F,
                                              3.674F, 3.778F, 3.868F, 3.954F, 4.062F, 4.102F, 4.192F};

const bms_model_t bms_model_pan18650pf = {
    .capacity_ah = 2.9973F,
    .soc = soc,
    .soc_count = 14,
    .ocv_v = {.values = ocv_v},
    .r0_ohm = {.constant = 0.03F},
    .r1_ohm = {.constant = 0.015F},
    .tau1_s = {.constant = 20.0F},
    .r2_ohm = {.constant = 0.02F},
    .tau2_s = {.constant = 400.0F},
};
