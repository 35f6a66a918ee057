/* What probe.h lacks for an ADBMS6830: its own command codes, and the PEC of its data. */
#ifndef BMS_TEST_ADBMS_PROBE_H
#define BMS_TEST_ADBMS_PROBE_H

#include "probe.h"

/* Codes that an LTC chip lacks, or gives another meaning. */
enum {
    RDSVA = 0x003,
    RDCVALL = 0x00C,
    RDCSALL = 0x011,
    RDFCA = 0x012,
    RDGPIOA = 0x019,
    RDRAXA = 0x01C,
    RDGPIOD = 0x01F,
    WRPWMB = 0x021,
    RDPWMB = 0x023,
    SRST = 0x027,
    RDSID = 0x02C,
    SNAP = 0x02D,
    RSTCC = 0x02E,
    UNSNAP = 0x02F,
    STATA = 0x030,
    STATB = 0x031,
    STATC = 0x032,
    STATD = 0x033,
    STATE = 0x034,
    RDASALL = 0x035,
    RDACA = 0x044,
    STATC_ERR = 0x072,
    CLRFC = 0x714,
    CLOVUV = 0x715,
    CLRSPIN = 0x716,
    CLRFLAG = 0x717,
    PLCADC = 0x71C,
    PLSADC = 0x71D,
    START_C = 0x260,
    START_S = 0x168,
    START_AUX = 0x410,
    START_AUX2 = 0x400,
    RD = 0x100,
    CONT = 0x080,
    DCP = 0x010,
    RSTF = 0x004,
    OW_EVEN = 1,
    OW_ODD = 2,
    PULL_DOWN = 0x100,
    PULL_UP = 0x180,
};

#define CLEARED 0x8000
#define CHAIN(...) .ltc = {.chip = BMS_SIM_ADBMS6830, .device_count = __VA_ARGS__}
#define REFON GROUP(0x81, 0, 0, 0xFF, 0x03)

/* Writes the counter and the PEC after `size` bytes, working bit by bit. */
static inline void seal10(uint8_t *data, size_t size, unsigned counter)
{
    unsigned crc = 0x010;
    data[size] = (uint8_t)(counter << 2);
    for (size_t bit = 0; bit < 8 * size + 6; bit++) {
        const unsigned in = (data[bit / 8] >> (7 - bit % 8) ^ crc >> 9) & 1U;
        crc = (crc << 1 ^ (in ? 0x08FU : 0)) & 0x3FFU;
    }
    data[size] |= (uint8_t)(crc >> 8);
    data[size + 1] = (uint8_t)crc;
}

static inline size_t chain_bytes(void)
{
    return (size_t)8 * bms_sim_config(sim)->ltc.device_count;
}

/* Writes the same six bytes to each device. */
static inline void put(unsigned code, const uint8_t *group)
{
    uint8_t payload[8 * 32];
    for (size_t at = 0; at < chain_bytes(); at += 8) {
        memcpy(&payload[at], group, 6);
        seal10(&payload[at], 6, 0);
    }
    (void)send(code, payload, chain_bytes());
}

/* One device's eight bytes of a chained read, whose PEC must be right. */
static inline const uint8_t *get(unsigned code, unsigned device)
{
    const uint8_t *block = send(code, NULL, chain_bytes()) + 8 * device;
    uint8_t sealed[8];
    memcpy(sealed, block, 6);
    seal10(sealed, 6, block[6] >> 2U);
    assert_memory_equal(block, sealed, 8);
    return block;
}

static inline unsigned word_at(const uint8_t *data, unsigned word)
{
    return data[2 * word] | (unsigned)data[2 * word + 1] << 8;
}

static inline double volts(unsigned word)
{
    return 1.5 + 150e-6 * (word < 0x8000 ? word : word - 65536.0);
}

/* These three are of device 0. */
static inline unsigned get_word(unsigned code, unsigned word)
{
    return word_at(get(code, 0), word);
}

static inline double get_v(unsigned code, unsigned word)
{
    return volts(get_word(code, word));
}

static inline unsigned get_flags(void)
{
    const uint8_t *group = get(STATC, 0);
    return (unsigned)group[4] << 8 | group[5];
}

/* Waits with the ports awake, but does not feed the watchdog. */
static inline void wait_us(uint64_t duration_us)
{
    const uint64_t end_us = bms_sim_now_us(sim) + duration_us;
    while (bms_sim_now_us(sim) + 4000 < end_us) {
        bms_sim_advance(sim, 3900);
        pulse();
    }
    bms_sim_advance_to(sim, end_us);
}

static inline void clear_flags(void)
{
    put(CLRFLAG, GROUP(0xFF, 0xFF, 0, 0, 0xFF, 0xDF));
}

/* Creates a simulator with cells at 3.6 V, its references up and its flags cleared. */
static inline void start(const bms_sim_config_t *config)
{
    create(config);
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.6);
    wake(500);
    put(WRCFGA, REFON);
    clear_flags();
    wait_us(4500);
}

#endif
