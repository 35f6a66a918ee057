/* A pack on a simulated BQ769x2, whose FETs are its charge and discharge switches. There is one at a time. */
#ifndef BMS_BQ_RIG_H
#define BMS_BQ_RIG_H

#include "bms/bms.h"
#include "bms/sim_power.h"

#include "testing.h"

#define RIG_SHUTDOWN_LINE 1
#define FAULT(name) BMS_FAULT_BIT(BMS_FAULT_##name)

typedef struct {
    /* Change these between rig_describe() and rig_start(). */
    bms_sim_config_t world;
    bms_sim_power_config_t circuit;
    bms_bq_config_t chip;
    bms_relay_config_t relay_config;
    bms_pack_config_t config;
    bms_part_t parts[6];
    uint32_t period_us; /* Of the task. 0: it sleeps for the time that a step returns. */

    bms_sim_t *sim;
    bms_sim_power_t *power;
    bms_hal_t hal; /* The simulator's, with a watch on what is sent. */
    bms_pack_t pack;
    bms_bq_t bq;
    bms_relay_t relay;
    bms_reading_t cells[16];
    bms_reading_t temperatures[9];
    uint32_t longest_step_us;
    /* Optional. Sees each transfer as it is sent. */
    void (*on_transfer)(const uint8_t *data, uint8_t write_size, uint8_t read_size);
} bq_rig_t;

extern bq_rig_t rig;
extern const bms_sim_chip_t RIG_CHIPS[3];

/* Limits of 2.8 to 4.2 V, -20 to 60 °C and -30 to 10 A on 1 mΩ, with thermistors on TS1 and TS3. */
void rig_describe(bms_sim_chip_t chip, uint16_t cell_count);
void rig_add(bms_part_t part);

/* Builds the simulator unless there is one, and gives what bms_pack_init() does. */
bms_status_t rig_start(const char **refused);

/* Starts the pack, asks for drive, and checks that both FETs close. */
void rig_connect(void);

uint32_t rig_step(void *context);
void rig_run_ms(uint32_t duration_ms);
void rig_inject(bms_sim_fault_t fault);

/* The true state of the FETs: 1 for charge, plus 2 for discharge. */
enum { NO_FET, CHARGE_FET, DISCHARGE_FET, BOTH_FETS };
int rig_fets(void);

/* Runs until the FETs are so, and returns how long that took. Fails after `most_ms`. */
double rig_await_fets(int fets, uint32_t most_ms);

/* A valid reading in V, °C or A; otherwise NaN. */
double rig_reading(bms_quantity_t quantity, uint16_t index);

void rig_assert_no_violation(void);

#endif
