/* Talks to the simulated BQ769x2 with plain transfers, so that no test here depends on the driver. */
#ifndef BMS_TEST_BQ_PROBE_H
#define BMS_TEST_BQ_PROBE_H

#include "bms/sim_power.h"
#include "probe.h"

enum {
    BQ = 0x08,
    BATTERY_STATUS = 0x12,
    CELL_1 = 0x14,
    CC2 = 0x3A,
    SUBCOMMAND = 0x3E,
    ALARM_STATUS = 0x62,
    TS1 = 0x70,
    RESET = 0x0012,
    DASTATUS6 = 0x0076,
    CB_ACTIVE_CELLS = 0x0083,
    SET_CFGUPDATE = 0x0090,
    EXIT_CFGUPDATE = 0x0092,
    ALL_FETS_OFF = 0x0095,
    ALL_FETS_ON = 0x0096,
    FET_CONTROL = 0x0097,
};

/* A BQ76952 with these members of `ltc`. */
#define BQ76952(...) .ltc = {.chip = BMS_SIM_BQ76952, .device_count = 1, __VA_ARGS__}
#define WITH_TS1 .each = {.thermistor_mask = 1U << BMS_SIM_BQ_TS1}
#define CHIP bms_sim_bq_state(sim)

typedef struct {
    uint16_t address;
    uint8_t size;
    uint32_t value;
} bq_setting_t;

/* Creates a simulator, and waits until the chip has scanned everything. */
void boot(const bms_sim_config_t *config);

void wait_ms(double milliseconds);

/* These use a CRC if the chip does, and insist that it is right. */
void put_bytes(uint8_t address, const uint8_t *data, unsigned size);
void get_bytes(uint8_t address, uint8_t *data, unsigned size);
void put_word(uint8_t address, unsigned value);
unsigned get_word(uint8_t address);
int get_signed(uint8_t address);

/* These wait until the chip has done it. */
void order(unsigned code);
void store(unsigned code, unsigned size, uint32_t value);
uint32_t fetch(unsigned code, unsigned offset, unsigned size);

/* Enables the FETs, disables SLEEP, makes these settings, and waits until the FETs can be on. */
#define CONFIGURE(...) configure((const bq_setting_t[]){__VA_ARGS__, {0, 0, 0}})
void configure(const bq_setting_t *settings);

#endif
