/* What the files of the estimator part share. */
#ifndef BMS_ESTIMATOR_PRIVATE_H
#define BMS_ESTIMATOR_PRIVATE_H

#include "bms/estimator.h"

#include "../../estimation/derived.h"

/* Sets what is fixed of `estimator->limits`. False if the margin leaves no range of voltage. */
bool bms_estimator_set_limits(bms_estimator_t *estimator, const bms_protection_config_t *protection);

/* Fills in the voltages of `input`, NAN unless all are valid, and sets how much current they and the
 * temperatures allow. Returns the mean temperature, or NAN. */
float bms_estimator_read(bms_estimator_t *estimator, const bms_pack_t *pack, bms_cell_soc_input_t *input);

/* Does a period's work but for the available current, given the current's validity. */
void bms_estimator_update(bms_estimator_t *estimator, const bms_pack_t *pack, bms_status_t current,
                          float elapsed_s);

/* How far inside the voltage limits `estimator->limits` lie. */
float bms_estimator_margin_v(const bms_estimator_t *estimator);

/* Steps the displayed SOC, after a period in which one cell took `current_a`. */
void bms_estimator_show(bms_estimator_t *estimator, const bms_pack_t *pack, const bms_cell_soc_input_t *input,
                        float current_a);

/* Corrects the SOC by cells that have been held at the top of a charge, with next to no current. */
void bms_estimator_note_full(bms_estimator_t *estimator, const bms_snapshot_t *snapshot);

/* False if these voltages of a charge can only be meant for another chemistry than the model's. */
bool bms_estimator_fits_charge(const bms_estimator_t *estimator, int32_t restart_uv, int32_t full_uv);

/* Turns the state into the numbers of `estimator->estimate`. */
void bms_estimator_publish(bms_estimator_t *estimator);

#endif
