/* Talks to the simulated chips with frames built by hand, so that no test here depends on the driver. */
#ifndef BMS_TEST_PROBE_H
#define BMS_TEST_PROBE_H

#include <string.h>

#include "bms/sim.h"
#include "bms/units.h"
#include "testing.h"

enum {
    WRCFGA = 0x001,
    RDCFGA = 0x002,
    RDCVA = 0x004,
    RDCVC = 0x008,
    RDCVF = 0x00B,
    RDAUXA = 0x00C,
    RDAUXB = 0x00E,
    RDAUXD = 0x00F,
    RDSTATA = 0x010,
    RDSTATB = 0x012,
    WRSCTRL = 0x014,
    RDSCTRL = 0x016,
    CLRSCTRL = 0x018,
    WRPSB = 0x01C,
    RDPSB = 0x01E,
    WRPWM = 0x020,
    RDPWM = 0x022,
    WRCFGB = 0x024,
    RDCFGB = 0x026,
    MUTE = 0x028,
    UNMUTE = 0x029,
    CLRCELL = 0x711,
    CLRAUX = 0x712,
    CLRSTAT = 0x713,
    PLADC = 0x714,
    DIAGN = 0x715,
    WRCOMM = 0x721,
    RDCOMM = 0x722,
    STCOMM = 0x723,
    /* With MD = 10, which is 7 kHz. */
    ADCV = 0x360,
    ADOW_DOWN = 0x328,
    ADOW_UP = 0x368,
    CVST_1 = 0x327,
    ADOL = 0x301,
    ADAX = 0x560,
    ADAXD = 0x500,
    AXOW_UP = 0x550,
    AXST_1 = 0x527,
    ADSTAT = 0x568,
    ADSTATD = 0x508,
    STATST_1 = 0x52F,
    ADCVAX = 0x56F,
    ADCVSC = 0x567,
};

#define MD(md, code) (((code) & ~0x180U) | (md) << 7)
#define ADDRESS(address) (0x8000U | (address) << 11)

#define BYTES(...) ((const uint8_t[]){__VA_ARGS__})
#define GROUP(...) ((const uint8_t[6]){__VA_ARGS__})
#define CONFIG(...) (&(const bms_sim_config_t){__VA_ARGS__})
#define FAULT(...) (&(const bms_sim_fault_t){.kind = __VA_ARGS__})

/* The simulator under test, and its HAL. Creating one destroys the last. */
extern bms_sim_t *sim;
extern const bms_hal_t *hal;

void create(const bms_sim_config_t *config);

/* Creates a simulator, wakes its chips and brings their references up. */
void power_up(const bms_sim_config_t *config);

void inject(const bms_sim_fault_t *fault);

/* Writes the PEC of `size` bytes after them, working bit by bit. */
void seal(uint8_t *data, size_t size);

void transfer(uint8_t *data, size_t size);
void pulse(void);

/* One pulse for each device, `gap_us` apart. */
void wake(uint32_t gap_us);

/* Sends a command and `size` bytes of `payload`, or 0xFF if that is NULL. Returns what came back. */
const uint8_t *send(unsigned code, const uint8_t *payload, size_t size);
void command(unsigned code);

/* Writes the same six bytes to each device. */
void write_all(unsigned code, const uint8_t *group);

/* One device's six bytes of a chained read, whose PEC must be right. */
const uint8_t *read_group(unsigned code, unsigned device);
unsigned read_word(unsigned code, unsigned device, unsigned word);

/* Starts a conversion and waits for its end, keeping the ports awake. */
void convert(unsigned code);

/* Checks that `cause` is the only kind of violation, and that there have been `count`. */
#define assert_violations(cause, count)                                          \
    do {                                                                         \
        assert_int_equal(bms_sim_violations(sim, cause), count);                 \
        assert_int_equal(bms_sim_violations(sim, BMS_SIM_ANY_VIOLATION), count); \
    } while (0)

#define assert_no_violation() assert_string_equal(bms_sim_last_violation(sim), "")

#endif
