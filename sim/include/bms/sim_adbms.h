/**
 * @file
 * @brief Simulated ADBMS6830 and ADES1830 monitors, in a daisy chain of up to 32.
 *
 * Set `ltc.chip` of bms_sim_config_t to #BMS_SIM_ADBMS6830. The board is described there, as for every
 * family, and the functions of sim_ltc.h work on these chips too. They have 16 channels and 10 GPIOs, take a
 * clock of up to 2 MHz, and ignore `dten` and `address`. The model shares no code with the driver. It was
 * written from public drivers and the datasheet's front page, and has not been compared with a real chip.
 *
 * All cells are sampled together. A C result is the mean over 1 ms, and an averaged or S result that over
 * 8 ms, so ripple shows as it would. #BMS_SIM_HARSH makes conversions 11 to 14 % slower, and waking take
 * 500 µs a device. `tolerance` is a share of ±1.8 mV (C), ±7 mV (S) and ±3 mV (GPIO) at 3.3 V, ±12 mV of
 * VREF2, ±0.5 % of VPV and ±5 K. `mode_noise` adds 40 µV (C), 20 µV (S) and 50 µV (GPIO) rms. Of these
 * tolerances only the 500 µs, the C-ADC's error and VREF2's have a source; the others are from memory or
 * assumed.
 *
 * These points are assumed too. The auxiliary inputs are sampled in the order GPIO1 to GPIO10, VREF2, VD, VA,
 * ITMP, VPV, VMV and VRES, and no result shows before the last. ADAX2 takes ten times as long for all GPIOs
 * as for one. VRES lies behind 4 kΩ. The end of the discharge timer leaves DCC set while the chip is awake.
 * The open-wire load is 1.75 kΩ, and each channel has `filter_nf` across it.
 *
 * Mistakes are counted as for the LTC chips, with these differences. RDCFGA may be used to wake a chip. A
 * conversion command restarts its converter, and is #BMS_SIM_ADC_BUSY only if that cuts a single conversion
 * short. Results of a continuous conversion may be read at any time once the first has come. A read-all
 * command on a chain is #BMS_SIM_ADDRESSING. DCP together with CONT is #BMS_SIM_UNKNOWN_COMMAND, and so are
 * the commands for low-power monitoring and the retention registers, which are not modelled. Nor is the far
 * end of a ring.
 *
 * Injected faults that name a part of an LTC chip strike the nearest thing that this one has:
 *
 * | Fault | Effect |
 * | --- | --- |
 * | #BMS_SIM_ADC_MISMATCH | The S-ADCs and the redundant auxiliary ADC are off. |
 * | #BMS_SIM_CELL_OFFSET | The channel's C-ADC is off, and its S-ADC is not. |
 * | #BMS_SIM_ADC_STUCK | Every converter repeats itself, while the conversion counter runs on. |
 * | #BMS_SIM_MISSED_CONVERSION | Running conversions stop too, and with them the conversion counter. |
 * | #BMS_SIM_SELF_TEST | Channel 0 holds CMED set, 1 SMED and 2 OSCCHK. |
 * | #BMS_SIM_REDUNDANCY | SPIFLT is held set. |
 * | #BMS_SIM_MUXFAIL | ADAX measures GPIO1 in place of every input. ADAX2 is sound. |
 */
#ifndef BMS_SIM_ADBMS_H
#define BMS_SIM_ADBMS_H

#include "bms/sim_ltc.h"

#ifdef __cplusplus
extern "C" {
#endif

/**
 * Where the sources disagree, or a fact is only remembered, the chip can behave the other way. A driver
 * should work with any set of these.
 */
typedef enum {
    /** A write with a wrong data PEC is counted, though it is still not stored. */
    BMS_SIM_ADBMS_COUNTS_BAD_WRITES = 0x00001,
    /** Polls, WRCOMM, STCOMM, CLOVUV, CLRFC and CLRSPIN are not counted. Only one source says they are. */
    BMS_SIM_ADBMS_COUNTS_FEWER = 0x00002,
    /** ADCV and ADSV leave the old results, instead of setting them to 0x8000. */
    BMS_SIM_ADBMS_KEEPS_RESULTS = 0x00004,
    /** CLRCELL clears the filtered and the S results too. */
    BMS_SIM_ADBMS_CLRCELL_CLEARS_ALL = 0x00008,
    /** A single ADCV without RD stores its result as the average too. */
    BMS_SIM_ADBMS_AVERAGES_ONE = 0x00010,
    /** SNAP freezes the auxiliary results too. */
    BMS_SIM_ADBMS_SNAP_FREEZES_AUX = 0x00020,
    /** Results that end under SNAP are lost, instead of showing after UNSNAP. */
    BMS_SIM_ADBMS_SNAP_DROPS_RESULTS = 0x00040,
    /** WRCFGA writes SNAP_ST and MUTE_ST, which are otherwise read-only. */
    BMS_SIM_ADBMS_WRITABLE_STATE = 0x00080,
    /** GPIO results are 0x7FFF after a reset, instead of 0x8000. */
    BMS_SIM_ADBMS_GPIOS_START_HIGH = 0x00100,
    /** VDE is bit 7 and VDEL bit 6, instead of the reverse. */
    BMS_SIM_ADBMS_SWAPS_VDE = 0x00200,
    /** CTH 2 and 7 mean 9.1 and 45.05 mV, instead of 9 and 40.05 mV. */
    BMS_SIM_ADBMS_WIDER_CTH = 0x00400,
    /** GPIO10 is missing, and reads 0 V. */
    BMS_SIM_ADBMS_NINE_GPIOS = 0x00800,
    /** A command with both DCP and CONT is obeyed as if it lacked DCP, instead of being ignored. */
    BMS_SIM_ADBMS_TAKES_CONT_DCP = 0x01000,
    /** The S-ADC reads a bleeding cell as the C-ADC does, instead of near 0 V. */
    BMS_SIM_ADBMS_S_IGNORES_BLEEDING = 0x02000,
    /** MUTE stops only PWM, and not DCC. */
    BMS_SIM_ADBMS_DCC_BEATS_MUTE = 0x04000,
    /** While the discharge timer runs, DCC stays set when the watchdog expires. */
    BMS_SIM_ADBMS_DCC_OUTLASTS_HOST = 0x08000,
    /** DTMEN does not stop the discharge of cells under VUV. */
    BMS_SIM_ADBMS_IGNORES_DTMEN = 0x10000,
    /** All of the above. */
    BMS_SIM_ADBMS_ALL_VARIANTS = 0x1FFFF,
} bms_sim_adbms_variant_t;

/** What only these chips have. */
typedef struct {
    uint32_t variants;      /**< A set of #bms_sim_adbms_variant_t. */
    double open_wire_share; /**< What OW leaves of a sound S result. 0: 0.9. It leaves 0.83 of a C result. */
    double gpio_test_a;     /**< The current of the GPIOs' open-wire test. 0: 200 µA, from memory. */
    uint8_t device_id; /**< Bits 6 to 1 of the serial number's byte 1. 0: 3. The ADES1830's is unknown. */
} bms_sim_adbms_config_t;

/** The truth about one chip, whatever SNAP shows. The rest is in bms_sim_device(), whose SC is VPV here. */
typedef struct {
    uint16_t averaged[16]; /**< The averaged results. bms_sim_device() has the C results. */
    uint16_t filtered[16]; /**< The filtered results. */
    uint16_t s_cells[16];  /**< The S results. */
    uint16_t gpios[10];    /**< The results of GPIO1 to GPIO10. */
    uint16_t mismatches;   /**< Bit k: the flag CSxFLT of channel k + 1. */
    uint16_t flags;        /**< Status group C: byte 4 in the high half and byte 5 in the low. */
    uint8_t counter;       /**< The command counter. */
    bool c_continuous;     /**< The C-ADCs convert continuously. */
    bool s_continuous;     /**< The S-ADCs do. */
    bool snapped;          /**< By the SNAP command. */
} bms_sim_adbms_device_t;

/** The true state of a chip. All zero if it is of another family. */
bms_sim_adbms_device_t bms_sim_adbms_device(bms_sim_t *sim, uint16_t device);

/**
 * Holds status flags set, laid out as bms_sim_adbms_device_t::flags, in place of those held before. 0 lets
 * go, and they then stay latched until CLRFLAG clears them.
 */
void bms_sim_adbms_force_flags(bms_sim_t *sim, uint16_t device, uint16_t flags);

#ifdef __cplusplus
}
#endif

#endif
