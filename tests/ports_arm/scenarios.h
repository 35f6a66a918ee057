/* The example packs in the simulator, and what their firmware must do on any board. Only pins and the serial
 * log are looked at. */
#ifndef BMS_TEST_SCENARIOS_H
#define BMS_TEST_SCENARIOS_H

#include "testing.h"

#include "bms/sim_power.h"

extern const bms_sim_config_t formula_world, bench_world, motorcycle_world;

/* A firmware that has just been started. */
typedef struct {
    bms_sim_t *sim;
    void (*run)(uint64_t duration_us);
    uint8_t shutdown_pin, fault_pin; /* As the simulator numbers them. */
} firmware_t;

/* Chooses the firmware for all that follows. With `motorcycle_world`, a vehicle sends it a frame every 10 ms.
 */
void use_firmware(const firmware_t *started);

void run_for(double duration_s);

/* Holds an active-low input down for 0.1 s. */
void press(uint8_t pin);

/* All that the firmware has written. */
const char *serial_text(void);

/* A column of the newest whole row of the log, whose checksum must be right. */
double logged(const char *column);

/* Runs until the shutdown pin closes, which must take under 2 s. */
void expect_closing(void);

void expect_every_cell_logged(void);
void expect_opening_on_overvoltage(void);
void expect_opening_on_cut_link(void);
void expect_opening_on_open_wire(void);

/* Rides the motorcycle, whose logged SOC must follow the true one. */
void expect_ride_followed(double duration_s);

/* Where the Formula Student car is wired, as the simulator numbers it. */
typedef struct {
    uint8_t coils[3], contacts[3]; /* Positive, negative and precharge. */
    uint8_t interlock, drive_button, charge_button, current_channel, link_channel, fan_channel;
} car_t;

bms_sim_power_t *attach_car(const car_t *car);

/* Presses the drive button, and checks the precharge, the current and the fan. */
void expect_driving(const car_t *car, bms_sim_power_t *power);

#endif
