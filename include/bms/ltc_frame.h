/**
 * @file
 * @brief The bytes of the LTC6804 and LTC6810 to LTC6813: checksum, commands and register groups.
 *
 * Pure functions with no state or hardware, callable from any context. ltc.h scans a pack with them.
 *
 * Names are the LTC6811's. An LTC6810 has S0 before its GPIOs, other bits in place of DCC7 to DCC12, and the
 * voltages of its S pins in place of channels 7 to 12.
 *
 * A frame is a command of 4 bytes, then a group of 8 bytes (6 of data, 2 of PEC) for each device. A daisy
 * chain is written farthest device first, and read nearest device first. A `put` function writes a whole
 * command or group, PEC included. A `get` function checks the PEC as bms_ltc_check_group() does, and
 * leaves its output alone if that fails. In a mask, bit 0 stands for channel 1 or GPIO1.
 */
#ifndef BMS_LTC_FRAME_H
#define BMS_LTC_FRAME_H

#include "bms/status.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_LTC_COMMAND_SIZE 4U /**< Bytes of a command, with its PEC. */
#define BMS_LTC_GROUP_SIZE 8U   /**< Bytes of one device's register group, with its PEC. */
#define BMS_LTC_BROADCAST 0xFFU /**< In place of an address: every device. A chain takes no other. */
#define BMS_LTC_UV_PER_CODE 100 /**< The step of cell, GPIO, reference and supply results. */

/** What sets one chip apart from another. */
typedef struct {
    uint8_t channel_count;    /**< Cell inputs. */
    uint8_t channels_per_adc; /**< Those that one converter measures in turn. */
    uint8_t gpio_count;       /**< GPIO pins. */
    bool addressed;           /**< It shares a bus, and is not chained. */
    uint8_t stack_step_mv;    /**< One code of the sum of cells. */
    uint8_t die_codes_per_k;  /**< The slope of the die temperature. */
    uint16_t die_offset_k;    /**< Its offset. */
    uint16_t reference_min;   /**< The lowest healthy code of the second reference. */
    uint16_t reference_max;   /**< The highest. */
    uint8_t gpio_offset;      /**< Results that come before GPIO1's: S0 on an LTC6810. */
    bool first_generation;    /**< It lacks ADOL, ADCVSC, ADAXD, ADSTATD, and the 422 Hz and 1 kHz modes. */
} bms_ltc_chip_t;

extern const bms_ltc_chip_t bms_ltc6811_1; /**< 12 cells, daisy chain. */
extern const bms_ltc_chip_t bms_ltc6811_2; /**< 12 cells, addressed. */
extern const bms_ltc_chip_t bms_ltc6812;   /**< 15 cells, daisy chain. */
extern const bms_ltc_chip_t bms_ltc6813;   /**< 18 cells, daisy chain. */
extern const bms_ltc_chip_t bms_ltc6804_1; /**< 12 cells, daisy chain. */
extern const bms_ltc_chip_t bms_ltc6804_2; /**< 12 cells, addressed. */
extern const bms_ltc_chip_t bms_ltc6810_1; /**< 6 cells, daisy chain. */
extern const bms_ltc_chip_t bms_ltc6810_2; /**< 6 cells, addressed. */

/** An ADC mode: the MD bits of a command together with the ADCOPT bit of the configuration. */
typedef enum BMS_BYTE_ENUM {
    BMS_LTC_7KHZ = 0,  /**< "Normal": 2.3 ms for all cells. */
    BMS_LTC_3KHZ = 1,  /**< 3.0 ms. */
    BMS_LTC_26HZ = 2,  /**< "Filtered": 201 ms. */
    BMS_LTC_2KHZ = 3,  /**< 4.4 ms. */
    BMS_LTC_422HZ = 4, /**< 12.8 ms. */
    BMS_LTC_1KHZ = 5,  /**< 7.2 ms. */
    BMS_LTC_27KHZ = 6, /**< "Fast": 1.1 ms, with more noise. */
    BMS_LTC_14KHZ = 7, /**< 1.3 ms, with more noise. */
} bms_ltc_mode_t;

/** The commands. Those marked 6812 need an LTC6812 or LTC6813. Conversions take bms_ltc_in_mode(). */
enum {
    BMS_LTC_WRCFGA = 0x001,   /**< Write configuration A. */
    BMS_LTC_RDCFGA = 0x002,   /**< Read configuration A. */
    BMS_LTC_WRCFGB = 0x024,   /**< Write configuration B; 6812. */
    BMS_LTC_RDCFGB = 0x026,   /**< Read configuration B; 6812. */
    BMS_LTC_RDCVA = 0x004,    /**< Read channels 1 to 3. */
    BMS_LTC_RDCVB = 0x006,    /**< Read channels 4 to 6. */
    BMS_LTC_RDCVC = 0x008,    /**< Read channels 7 to 9. */
    BMS_LTC_RDCVD = 0x00A,    /**< Read channels 10 to 12. */
    BMS_LTC_RDCVE = 0x009,    /**< Read channels 13 to 15; 6812. */
    BMS_LTC_RDCVF = 0x00B,    /**< Read channels 16 to 18; LTC6813 only. */
    BMS_LTC_RDAUXA = 0x00C,   /**< Read GPIO1 to GPIO3. */
    BMS_LTC_RDAUXB = 0x00E,   /**< Read GPIO4, GPIO5 and the second reference. */
    BMS_LTC_RDAUXC = 0x00D,   /**< Read GPIO6 to GPIO8; 6812. */
    BMS_LTC_RDAUXD = 0x00F,   /**< Read GPIO9 and the flags of channels 13 to 18; 6812. */
    BMS_LTC_RDSTATA = 0x010,  /**< Read the sum of cells, the die temperature and the analog supply. */
    BMS_LTC_RDSTATB = 0x012,  /**< Read the digital supply and the flags. Clears THSD. */
    BMS_LTC_WRSCTRL = 0x014,  /**< Write the S control of channels 1 to 12. */
    BMS_LTC_RDSCTRL = 0x016,  /**< Read it. */
    BMS_LTC_CLRSCTRL = 0x018, /**< Clear it. */
    BMS_LTC_STSCTRL = 0x019,  /**< Start its pulses. */
    BMS_LTC_WRPWM = 0x020,    /**< Write the PWM duty of channels 1 to 12. */
    BMS_LTC_RDPWM = 0x022,    /**< Read it. */
    BMS_LTC_WRPSB = 0x01C,    /**< Write the PWM duty and S control of channels 13 to 18; 6812. */
    BMS_LTC_RDPSB = 0x01E,    /**< Read them; 6812. */
    BMS_LTC_MUTE = 0x028,     /**< Open all bleed switches; 6812. */
    BMS_LTC_UNMUTE = 0x029,   /**< Restore them; 6812. */
    BMS_LTC_CLRCELL = 0x711,  /**< Set the cell results to all ones. */
    BMS_LTC_CLRAUX = 0x712,   /**< Set the GPIO results to all ones. */
    BMS_LTC_CLRSTAT = 0x713,  /**< Set the status results, all flags, MUXFAIL and THSD to ones. */
    BMS_LTC_PLADC = 0x714,    /**< Poll for the end of a conversion. */
    BMS_LTC_DIAGN = 0x715,    /**< Test the input multiplexer's decoder, and set MUXFAIL. */
    BMS_LTC_WRCOMM = 0x721,   /**< Write the bytes for an I2C or SPI slave. */
    BMS_LTC_RDCOMM = 0x722,   /**< Read them back. */
    BMS_LTC_STCOMM = 0x723,   /**< Send them: follow it with 3 dummy bytes for each. */
    BMS_LTC_ADCV = 0x260,     /**< Convert cells. Options: DCP, channel 1 to 6. */
    BMS_LTC_ADOW = 0x228,     /**< Convert cells under a test current. Options: PUP, DCP, channel. */
    BMS_LTC_CVST = 0x207,     /**< Cell self-test. Needs ST1 or ST2. */
    BMS_LTC_ADOL = 0x201,     /**< Convert one cell with two converters. Option: DCP. */
    BMS_LTC_ADAX = 0x460,     /**< Convert GPIOs. Option: GPIO 1 to 5, or 6 for the reference. */
    BMS_LTC_ADAXD = 0x400,    /**< The same with digital redundancy. */
    BMS_LTC_AXOW = 0x410,     /**< The same under a test current; 6812. Options: PUP, GPIO. */
    BMS_LTC_AXST = 0x407,     /**< GPIO self-test. Needs ST1 or ST2. */
    BMS_LTC_ADSTAT = 0x468,   /**< Convert the status. Option: item 1 to 4. */
    BMS_LTC_ADSTATD = 0x408,  /**< The same with digital redundancy. */
    BMS_LTC_STATST = 0x40F,   /**< Status self-test. Needs ST1 or ST2. */
    BMS_LTC_ADCVAX = 0x46F,   /**< Convert cells, GPIO1 and GPIO2. Option: DCP. */
    BMS_LTC_ADCVSC = 0x467,   /**< Convert cells and their sum. Option: DCP. */
};

/** Options to OR into a conversion command. A channel, GPIO or item is ORed in as its number; 0 is all. */
enum {
    BMS_LTC_DCP = 0x10, /**< Bleed switches stay closed. */
    BMS_LTC_PUP = 0x40, /**< The test current pulls up, not down. */
    BMS_LTC_ST1 = 0x20, /**< The first self-test pattern. */
    BMS_LTC_ST2 = 0x40, /**< The second. */
};

/** Configuration groups A and B. All zero is the state at power-on. */
typedef struct {
    uint32_t discharge;      /**< DCC: a mask of the bleed switches that are closed. */
    uint16_t gpio_low;       /**< A mask. Written: the GPIO is pulled down. Read: its level is low. */
    uint16_t undervoltage;   /**< VUV, 12 bits: flags a cell below (VUV + 1) × 1.6 mV. */
    uint16_t overvoltage;    /**< VOV, 12 bits: flags a cell above VOV × 1.6 mV. */
    uint8_t discharge_timer; /**< DCTO, 4 bits: 0 is off, 1 is 30 s, 15 is 2 h. Reads the time left. */
    uint8_t redundancy_path; /**< PS, 2 bits: the converter that is checked, or 0 for each in turn. */
    bool reference_on;       /**< REFON. */
    bool adc_option;         /**< ADCOPT; see bms_ltc_adc_option(). */
    bool timer_enabled;      /**< DTEN, which the chip only reports. */
    bool muted;              /**< MUTE, which the chip only reports. */
    bool force_mismatch;     /**< FDRF: makes the redundancy check fail. */
    bool timer_monitor;      /**< DTMEN: timed bleeding stops at VUV. */
    bool gpio9_pull_down;    /**< DCC0. */
} bms_ltc_settings_t;

/** Status group B, and the flags in auxiliary group D. */
typedef struct {
    uint32_t undervoltage; /**< A mask of the channels below VUV. */
    uint32_t overvoltage;  /**< A mask of the channels above VOV. */
    uint8_t revision;      /**< REV, 4 bits. */
    bool mux_failed;       /**< MUXFAIL. */
    bool thermal_shutdown; /**< THSD. */
} bms_ltc_flags_t;

/** One of the three bytes in the COMM group. */
typedef struct {
    uint8_t before; /**< ICOM, 4 bits. */
    uint8_t data;   /**< The byte. */
    uint8_t after;  /**< FCOM, 4 bits. */
} bms_ltc_comm_t;

/** Values of bms_ltc_comm_t::before. */
enum {
    BMS_LTC_I2C_CONTINUE = 0x0, /**< A further byte. */
    BMS_LTC_I2C_STOP = 0x1,     /**< A stop, and no more. */
    BMS_LTC_I2C_START = 0x6,    /**< A start. */
    BMS_LTC_I2C_NOTHING = 0x7,  /**< No more. Also what every SPI byte reads back as. */
    BMS_LTC_SPI_SELECT = 0x8,   /**< Chip select low. */
    BMS_LTC_SPI_DESELECT = 0x9, /**< Chip select high. Also a value of `after`. */
    BMS_LTC_SPI_RESELECT = 0xA, /**< Chip select high, then low. */
    BMS_LTC_SPI_NOTHING = 0xF,  /**< No more. */
};

/** Values of bms_ltc_comm_t::after. */
enum {
    BMS_LTC_I2C_MASTER_ACK = 0x0,   /**< The chip acknowledges. For SPI, chip select stays low. */
    BMS_LTC_I2C_ACKED_STOP = 0x1,   /**< Read: the slave acknowledged, and a stop followed. */
    BMS_LTC_I2C_ACKED = 0x7,        /**< Read: the slave acknowledged. */
    BMS_LTC_I2C_RELEASE = 0x8,      /**< Written: the slave may acknowledge. */
    BMS_LTC_I2C_RELEASE_STOP = 0x9, /**< Written: the same, then a stop. Read: no acknowledge, and a stop. */
    BMS_LTC_I2C_NOT_ACKED = 0xF,    /**< Read: no acknowledge. Also what every SPI byte reads back as. */
};

/** The PEC15 of `size` bytes, shifted as it is sent: high byte first, last bit 0. */
uint16_t bms_ltc_pec(const uint8_t *data, size_t size);

/** A conversion command with the MD bits of a mode. */
static inline uint16_t bms_ltc_in_mode(unsigned command, bms_ltc_mode_t mode)
{
    return (uint16_t)(command | ((unsigned)mode / 2U ^ 2U) << 7);
}

/** The ADCOPT bit that a mode needs. */
static inline bool bms_ltc_adc_option(bms_ltc_mode_t mode)
{
    return ((unsigned)mode & 1U) != 0;
}

/** Writes a command for an address from 0 to 15, or for #BMS_LTC_BROADCAST. */
void bms_ltc_put_command(uint8_t *bytes, uint16_t command, uint8_t address);

/** Reads a command and its address. #BMS_ERR_CORRUPT if the PEC or the address bits are wrong. */
bms_status_t bms_ltc_get_command(const uint8_t *bytes, uint16_t *command, uint8_t *address);

/** Appends the PEC to the 6 data bytes of a group. */
void bms_ltc_seal_group(uint8_t *group);

/** #BMS_OK, #BMS_ERR_NO_REPLY if all 8 bytes are ones, or #BMS_ERR_CORRUPT for any other wrong PEC. */
bms_status_t bms_ltc_check_group(const uint8_t *group);

/** Writes three result codes. */
void bms_ltc_put_codes(uint8_t *group, const uint16_t codes[3]);

/** Reads the three codes of a cell, auxiliary or status group. Judge each with bms_ltc_check_code(). */
bms_status_t bms_ltc_get_codes(const uint8_t *group, uint16_t codes[3]);

/**
 * #BMS_OK for a measurement; #BMS_ERR_NO_DATA for a cleared register; #BMS_ERR_SENSOR if the redundant
 * filter disagreed; #BMS_ERR_RANGE for any other code that the converter cannot give.
 */
bms_status_t bms_ltc_check_code(uint16_t code);

/** Writes configuration group A. */
void bms_ltc_put_config_a(uint8_t *group, const bms_ltc_settings_t *settings);

/** Writes configuration group B. */
void bms_ltc_put_config_b(uint8_t *group, const bms_ltc_settings_t *settings);

/** Reads group A, and keeps the fields and mask bits that belong to B. */
bms_status_t bms_ltc_get_config_a(const uint8_t *group, bms_ltc_settings_t *settings);

/** Reads group B, and keeps the fields and mask bits that belong to A. */
bms_status_t bms_ltc_get_config_b(const uint8_t *group, bms_ltc_settings_t *settings);

/** Writes status group B, with the code of the digital supply. */
void bms_ltc_put_status_b(uint8_t *group, uint16_t supply_code, const bms_ltc_flags_t *flags);

/** Writes auxiliary group D, with the code of GPIO9. */
void bms_ltc_put_aux_d(uint8_t *group, uint16_t gpio9_code, const bms_ltc_flags_t *flags);

/** Reads the flags of status group B, and keeps those of channels 13 to 18. */
bms_status_t bms_ltc_get_status_b(const uint8_t *group, bms_ltc_flags_t *flags);

/** Reads the flags of channels 13 to 18 from auxiliary group D, and keeps the rest. */
bms_status_t bms_ltc_get_aux_d(const uint8_t *group, bms_ltc_flags_t *flags);

/** Writes the PWM or S control group, 4 bits a channel. In PSB the first six are PWM, the rest S control. */
void bms_ltc_put_nibbles(uint8_t *group, const uint8_t nibbles[12]);

/** Reads the PWM, S control or PSB group. */
bms_status_t bms_ltc_get_nibbles(const uint8_t *group, uint8_t nibbles[12]);

/** Writes the COMM group. */
void bms_ltc_put_comm(uint8_t *group, const bms_ltc_comm_t bytes[3]);

/** Reads the COMM group. */
bms_status_t bms_ltc_get_comm(const uint8_t *group, bms_ltc_comm_t bytes[3]);

/**
 * How long to allow for a conversion or DIAGN, with the reference on: at least 1.11 times the typical
 * time, which covers every specified maximum. `command` may have its MD bits. 0 for any other command.
 */
uint32_t bms_ltc_conversion_us(const bms_ltc_chip_t *chip, uint16_t command, bms_ltc_mode_t mode);

/** The code that a self-test command leaves in every result. */
uint16_t bms_ltc_self_test_code(uint16_t command, bms_ltc_mode_t mode);

/** The die temperature for its code. */
int32_t bms_ltc_die_cdeg(const bms_ltc_chip_t *chip, uint16_t code);

#ifdef __cplusplus
}
#endif

#endif
