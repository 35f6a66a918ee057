/*
 * Everything that can be said to a BQ769x2. No function takes the code of a subcommand or a register to write
 * to, only a place in the table of bq_link.c. That is why OTP, the seal and the fuse are out of reach.
 */
#ifndef BMS_BQ_LINK_H
#define BMS_BQ_LINK_H

#include "bms/bq.h"

/* Registers to read. */
#define REG_SAFETY_A 0x02U /* The alerts, then the trips. */
#define REG_BATTERY_STATUS 0x12U
#define REG_CELLS 0x14U
#define REG_CURRENT 0x3AU
#define REG_SUBCOMMAND 0x3EU
#define REG_ANSWER 0x40U
#define REG_ALARM 0x62U
#define REG_TEMPERATURES 0x68U
#define REG_FET_STATUS 0x7FU /* The last, and a single byte. */

/* Battery Status. */
#define STATUS_CFGUPDATE 0x0001U
#define STATUS_SLEEP_EN 0x0004U
#define STATUS_POR 0x0008U
#define STATUS_SECURITY 0x0300U /* Both bits: sealed. Neither: not yet started. */
#define STATUS_PF 0x1000U
#define STATUS_RESERVED 0x4000U
#define STATUS_SLEEP 0x8000U

#define ALARM_ADSCAN 0x0002U

/* Safety Status A, and the settings that enable its protections. */
#define SAFETY_CUV 0x04U
#define SAFETY_COV 0x08U
#define SAFETY_OCC 0x10U
#define SAFETY_OCD1 0x20U
#define SAFETY_OCD2 0x40U
#define SAFETY_SCD 0x80U

/* MANUFACTURING_STATUS, and the setting that it starts from. */
#define MFG_FET_EN 0x0010U
#define MFG_PF_EN 0x0040U

/* FET Status. */
#define FET_CHARGE 0x01U
#define FET_DISCHARGE 0x04U
#define FET_BOTH (FET_CHARGE | FET_DISCHARGE)

/* The manual's times are typical ones, so these are half as long again or more. */
#define COMMAND_US 1100U
#define MODE_CHANGE_US 4000U
#define WRITE_GAP_US 200U

/* An Arduino's I2C buffer holds 32 bytes, which is this many words with their CRCs. */
#define WORDS_PER_TRANSFER 8U
#define LARGEST_BLOCK 12U

typedef enum {
    /* Runs of settings in data memory. */
    BLOCK_GAINS,
    BLOCK_POWER,
    BLOCK_ENABLED,
    BLOCK_CHARGE_FET,
    BLOCK_DISCHARGE_FET,
    BLOCK_ALARMS,
    BLOCK_VOLTAGES,
    BLOCK_CURRENTS,
    BLOCK_OCD_RECOVERY,
    BLOCK_WATCHDOG,
    BLOCK_INPUTS,
    BLOCK_FET_OPTIONS,
    BLOCK_OPEN_WIRE,
    BLOCK_BALANCING,
    BLOCK_MANUFACTURING,
    BLOCK_COMM_TYPE, /* The last, so that it can be left out. */
    /* Subcommands, by the manual's names. */
    CODE_DEVICE_NUMBER,
    CODE_EXIT_DEEPSLEEP,
    CODE_FET_ENABLE,
    CODE_MANUFACTURING_STATUS,
    CODE_DASTATUS5,
    CODE_DASTATUS6,
    CODE_CB_ACTIVE_CELLS,
    CODE_SET_CFGUPDATE,
    CODE_EXIT_CFGUPDATE,
    CODE_DSG_PDSG_OFF,
    CODE_CHG_PCHG_OFF,
    CODE_ALL_FETS_OFF,
    CODE_ALL_FETS_ON,
    CODE_SLEEP_ENABLE,
    CODE_SLEEP_DISABLE,
    CODE_SWAP_COMM_MODE,
    CODE_NONE,
} bq_code_t;

static inline bool is_plausible_status(unsigned status)
{
    return (status & STATUS_SECURITY) != 0 && (status & STATUS_RESERVED) == 0;
}

void bms_bq_link_init(bms_bq_link_t *link, const bms_bq_config_t *config, const bms_hal_t *hal);

/* Finds out by reading alone whether the chip uses CRC, and gives its Battery Status. */
bms_status_t bms_bq_probe(bms_bq_link_t *link, uint16_t *status);

/*
 * Renews the `wanted` words, a bit for each from `first_register` on, by one transfer a call. #BMS_PENDING
 * until all are to be believed. Set `link->unsettled` to 0 to abandon it.
 */
bms_status_t bms_bq_fetch(bms_bq_link_t *link, uint8_t first_register, uint16_t *words, uint16_t wanted);

/* The same for one word, in one call. */
bms_status_t bms_bq_fetch_now(bms_bq_link_t *link, uint8_t first_register, uint16_t *word);

/* Spins for what is left of the latest command's time. */
void bms_bq_let_finish(const bms_bq_link_t *link);

/* Sends a command, or asks for a subcommand's answer or for a block. */
bms_status_t bms_bq_send(bms_bq_link_t *link, bq_code_t code);

/* Writes up to LARGEST_BLOCK bytes to a block or a subcommand. The chip does not say whether it took them. */
bms_status_t bms_bq_store(bms_bq_link_t *link, bq_code_t code, const uint8_t *data, uint8_t size);

/* #BMS_OK if the answer to `code` is ready; #BMS_ERR_NO_DATA if not. */
bms_status_t bms_bq_is_answered(bms_bq_link_t *link, bq_code_t code);

/* The flag that the chip sets after each loop of measurements. */
bms_status_t bms_bq_enable_scan_flag(bms_bq_link_t *link);
bms_status_t bms_bq_clear_scan_flag(bms_bq_link_t *link);

#endif
