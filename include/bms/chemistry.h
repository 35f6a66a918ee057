/**
 * @file
 * @brief Models of a cell that nobody tested, from what its datasheet says.
 *
 *     static const bms_model_t model = BMS_MODEL_LFP(280, 0.00025);
 *
 * Each macro initialises a #bms_model_t from the capacity in Ah and the resistance in ohms that a short
 * pulse meets at 25 °C. A resistance of 0 stands for what is usual for that capacity. These models are
 * rough, and the filter treats them so: see ekf.h. docs/figures.md gives their accuracy.
 *
 * The usual resistance is 0.07 ohms divided by the capacity in Ah. The NMC curve is the mean of the LG M50
 * and the DMEGC cell in models/, the NCA curve is the Panasonic's, and the LFP curve has typical values. With
 * such a curve the learnt capacity is uncertain by about 7 %.
 */
#ifndef BMS_CHEMISTRY_H
#define BMS_CHEMISTRY_H

#include "bms/model.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @cond PRIVATE */
#define BMS_CHEMISTRY_POINTS 17
/** @endcond */

extern const float bms_chemistry_soc[BMS_CHEMISTRY_POINTS];   /**< @private */
extern const float bms_chemistry_nmc_v[BMS_CHEMISTRY_POINTS]; /**< @private */
extern const float bms_chemistry_nca_v[BMS_CHEMISTRY_POINTS]; /**< @private */
extern const float bms_chemistry_lfp_v[BMS_CHEMISTRY_POINTS]; /**< @private */

/* clang-format off */
/** @private A share of the given resistance, or of the usual 0.07 ohm for 1 Ah. */
#define BMS_CHEMISTRY_OHM(share, ah, ohm) {NULL, (float)((share) * ((ohm) != 0 ? (ohm) : 0.07 / (ah)))}

/** @private In the order of the fields, which C++ needs. */
#define BMS_CHEMISTRY_MODEL(ah, ohm, soc, ocv_v, count, hysteresis_v, error_scale) \
    {(float)(ah), soc, NULL, (uint8_t)(count), 0, {ocv_v, 0}, BMS_CHEMISTRY_OHM(1, ah, ohm), \
     BMS_CHEMISTRY_OHM(0.4, ah, ohm), {NULL, 12}, BMS_CHEMISTRY_OHM(0.6, ah, ohm), {NULL, 200}, \
     {NULL, hysteresis_v}, 0.1F, {NULL, error_scale}, {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}, \
     {0, 0, 0, 0}, 22}
/* clang-format on */

/** Lithium nickel manganese cobalt oxide, from 2.5 V to 4.2 V. */
#define BMS_MODEL_NMC(capacity_ah, resistance_ohm)                                           \
    BMS_CHEMISTRY_MODEL(capacity_ah, resistance_ohm, bms_chemistry_soc, bms_chemistry_nmc_v, \
                        BMS_CHEMISTRY_POINTS, 0.005F, 1.5F)

/** Lithium nickel cobalt aluminium oxide, from 2.5 V to 4.2 V. */
#define BMS_MODEL_NCA(capacity_ah, resistance_ohm)                                           \
    BMS_CHEMISTRY_MODEL(capacity_ah, resistance_ohm, bms_chemistry_soc, bms_chemistry_nca_v, \
                        BMS_CHEMISTRY_POINTS, 0.005F, 1.5F)

/** Lithium iron phosphate, from 2.5 V to 3.6 V. */
#define BMS_MODEL_LFP(capacity_ah, resistance_ohm)                                           \
    BMS_CHEMISTRY_MODEL(capacity_ah, resistance_ohm, bms_chemistry_soc, bms_chemistry_lfp_v, \
                        BMS_CHEMISTRY_POINTS, 0.01F, 1)

/** Any chemistry, from two #BMS_MODEL_FLASH arrays of one length: rising SOCs, and the OCV at each. */
#define BMS_MODEL_CURVE(capacity_ah, resistance_ohm, soc, ocv_v) \
    BMS_CHEMISTRY_MODEL(capacity_ah, resistance_ohm, soc, ocv_v, sizeof(soc) / sizeof((soc)[0]), 0, 1)

#ifdef __cplusplus
}
#endif

#endif
