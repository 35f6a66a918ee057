/**
 * @file
 * @brief A simulated BQ76942, BQ769142 or BQ76952 on the I2C bus, with its shunt and its FETs.
 *
 * Choose the part and wire it in bms_sim_config_t::ltc, as for any monitor chip, with a `device_count` of 1:
 *
 * - `bus` is the HAL's I2C bus.
 * - Bit k of `channel_mask` is input k + 1. A BQ769142 has no inputs 13 and 15. Inputs 1, 2 and the top one
 *   must have cells.
 * - Bit p of `thermistor_mask` is pin p of #bms_sim_bq_pin_t. The chip has its own pull-ups, so only the
 *   thermistor of `ntc` counts. The chip's two curves are 10 kΩ with 3435 K, and 200 kΩ with 4470 K.
 * - `filter_nf` is 220 nF and `bleed_ohm` 65 Ω unless given. `mode_noise` adds up to ±1 mV to a cell.
 * - A `tolerance` of 1 puts a cell 5 mV off, the stack 0.5 V, COV and CUV 25 mV, OCC and OCD 2 mV, SCD 15 %.
 * - With the `corner` #BMS_SIM_TYPICAL a subcommand takes the manual's time, and the chip stretches the clock
 *   for 50 µs before a read. #BMS_SIM_HARSH takes half as long again, needs 200 µs after a write to data
 *   memory, and acts on a balancing mask only at its next whole second. #BMS_SIM_LENIENT takes half the time.
 *
 * The chip shares no code with the driver. It starts at time 0 with the factory's settings, and answers after
 * 22 ms. It measures one input in each slot of 3 ms, and protects as its data memory says. Not simulated are
 * HDQ, permanent-fail checks, OCD3, the precharge and predischarge FETs, automatic balancing, custom
 * thermistor curves and calibration other than the current's; their settings are stored and do nothing.
 * Subcommands for versions, signatures, raw counts and snapshots give zeros. COV, CUV, OCC and OCD are looked
 * at every 3.3 ms, and their delay counts from then. An open thermistor reads -55 °C, and a shorted one
 * 170 °C. The open-wire test also pulls on the bottom pin, which a real chip's does not.
 *
 * Violations are a wrong CRC (#BMS_SIM_COMMAND_PEC), checksum (#BMS_SIM_DATA_PEC) or length, a register or
 * subcommand that does not exist, a buffer read before it is ready, a subcommand that follows a write too
 * soon (#BMS_SIM_ADC_BUSY), #BMS_SIM_BAD_SETTING and #BMS_SIM_IRREVERSIBLE. Only the last counts within a
 * second of an injected disturbance.
 *
 * These faults strike it: link-cut, open-wire, ntc-open, ntc-short, adc-stuck, reference-drift, chip-reset,
 * missed-command, missed-conversion, blank-replies, thermal-shutdown, cell-offset, fet-shorted, and those of
 * sim_i2c.h. The comparators for COV and CUV see an open wire, but no fault of the ADC.
 *
 * It has not been compared with a real chip. The unseal keys, several defaults of data memory and the times
 * of minor subcommands are from memory. The BQ769142's slots, the 22 ms, the readings of a broken thermistor,
 * its curves and the harsh corner are estimates.
 */
#ifndef BMS_SIM_BQ_H
#define BMS_SIM_BQ_H

#include "bms/sim_clock.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The pins that can have a thermistor, in the order of their registers. */
typedef enum {
    BMS_SIM_BQ_CFETOFF, /**< Pin 0. */
    BMS_SIM_BQ_DFETOFF, /**< Pin 1. */
    BMS_SIM_BQ_ALERT,   /**< Pin 2. */
    BMS_SIM_BQ_TS1,     /**< Pin 3, the only one that the factory's settings measure. */
    BMS_SIM_BQ_TS2,     /**< Pin 4. */
    BMS_SIM_BQ_TS3,     /**< Pin 5. */
    BMS_SIM_BQ_HDQ,     /**< Pin 6. */
    BMS_SIM_BQ_DCHG,    /**< Pin 7. */
    BMS_SIM_BQ_DDSG,    /**< Pin 8. */
} bms_sim_bq_pin_t;

/** Where the sources disagree or are unsure. False is the likelier reading; a driver should survive both. */
typedef struct {
    bool fet_control_as_status;  /**< FET_CONTROL has the bit order of FET Status. */
    bool fet_control_drops_both; /**< FET_CONTROL opens the other FET too, until turn-on is next decided. */
    bool low_gain_constant;      /**< The right CC Gain for 1 mΩ is 7.4768, and not 7.5684. */
    bool comm_type_on_exit;      /**< A new Comm Type applies on leaving CONFIG_UPDATE. */
    bool sleep_disable_kept;     /**< SLEEP_DISABLE also works inside CONFIG_UPDATE. */
    bool cuv_ends_at_80;         /**< A CUV threshold above 80 steps acts as 80. */
    bool length_loads_next;      /**< Reading 0x60 and 0x61 together loads the next block of data memory. */
    bool torn_reads;             /**< A value can change between its two bytes. */
    bool only_reads_echo; /**< 0x3E reads 0xFFFF after a command or a write, even when that has ended. */
    bool mfg_status_on_entry_only; /**< Mfg Status Init is not loaded on leaving CONFIG_UPDATE. */
    bool no_pad_resistance; /**< Raw counts and voltages lack the 526 Ω in series with a thermistor. */
} bms_sim_bq_doubts_t;

/** What only this family has. */
typedef struct {
    bool crc;        /**< After a reset the chip uses a CRC, as the parts that end in 01 to 04 do. */
    bool spi;        /**< It speaks SPI, on that bus of the HAL. Its mode 0 is not checked. */
    uint8_t address; /**< Of 7 bits. 0: 0x08. */
    bool sealed;     /**< It is sealed after each reset. The factory's keys unseal it. */
    /**
     * CHG and DSG drive FETs in series with the pack. They are the charge and discharge switches of
     * sim_power.h, and each has a body diode. bms_sim_set_current() passes them by, as a log must.
     */
    bool fets;
    double shunt_ohm;     /**< 0: 1 mΩ. */
    double shunt_error;   /**< The share by which the shunt is really larger; may be negative. */
    double pull_up_error; /**< Likewise for the thermistors' pull-ups, up to ±0.2. It shows in raw counts. */
    double current_offset_a;    /**< Of the measured current; may be negative. */
    double current_noise_a;     /**< The standard deviation of each result of CC2. */
    bms_pin_t alert_pin;        /**< Optional. The MCU's input that is active while an alarm is latched. */
    bms_pin_t cfetoff_pin;      /**< Optional. The MCU's output that raises CFETOFF while it is active. */
    bms_pin_t dfetoff_pin;      /**< Optional. Likewise for DFETOFF. */
    bms_pin_t reset_pin;        /**< Optional. The MCU's output that raises RST_SHUT while it is active. */
    uint16_t device_number;     /**< 0: 0x7695 for a BQ76952, else 0x7694. That of a BQ769142 is a guess. */
    bms_sim_bq_doubts_t doubts; /**< The other reading of each doubtful fact. */
} bms_sim_bq_config_t;

/** What the chip is doing. */
typedef enum {
    BMS_SIM_BQ_NORMAL,        /**< It measures all the time. */
    BMS_SIM_BQ_SLEEP,         /**< It measures now and then. */
    BMS_SIM_BQ_DEEPSLEEP,     /**< It only answers. */
    BMS_SIM_BQ_SHUTDOWN,      /**< It is off, and has lost its settings. */
    BMS_SIM_BQ_CONFIG_UPDATE, /**< It neither measures nor protects, and its FETs are off. */
    BMS_SIM_BQ_STARTING,      /**< It has been reset, and does not answer yet. */
} bms_sim_bq_mode_t;

/** The truth about the chip. */
typedef struct {
    bms_sim_bq_mode_t mode;   /**< What it is doing. */
    bool charge_on;           /**< It drives the gate of CHG. */
    bool discharge_on;        /**< It drives the gate of DSG. */
    bool crc;                 /**< It expects and sends CRC bytes. */
    bool sealed;              /**< It refuses changes. */
    bool settings_lost;       /**< POR: it has not left CONFIG_UPDATE since its last reset. */
    uint8_t safety_alert[3];  /**< A, B and C: the protections whose delay is running. */
    uint8_t safety_status[3]; /**< A, B and C: those that have tripped. */
    uint16_t balancing;       /**< Bit k: input k + 1 is being balanced, pauses included. */
    uint32_t loops;           /**< Measurement loops finished since creation. */
    uint32_t resets;          /**< Full resets since creation, not counting the first start. */
    uint32_t config_updates;  /**< How often it has entered CONFIG_UPDATE. */
    /**
     * How many commands it has received that burn OTP, seal it, blow the fuse or force a permanent fail,
     * whether or not it could obey. Each is also a #BMS_SIM_IRREVERSIBLE.
     */
    uint32_t irreversible;
    uint16_t last_irreversible; /**< The code of the latest. */
    double die_c;               /**< The temperature of the die. */
} bms_sim_bq_state_t;

/** The true state of the chip. All zero if the simulator has none. */
bms_sim_bq_state_t bms_sim_bq_state(bms_sim_t *sim);

/** The little-endian number in `size` bytes (1 to 4) of data memory. 0 outside it. */
uint32_t bms_sim_bq_setting(const bms_sim_t *sim, uint16_t address, uint8_t size);

/** Pulls TS2 low for a moment, as a button does, which starts a chip that is shut down. */
void bms_sim_bq_wake(bms_sim_t *sim);

#ifdef __cplusplus
}
#endif

#endif
