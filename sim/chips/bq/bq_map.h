/* The BQ769x2's registers, data memory and bits, named as its technical reference manual names them. */
#ifndef BMS_SIM_BQ_MAP_H
#define BMS_SIM_BQ_MAP_H

/* Direct commands. */
enum {
    REG_CONTROL_STATUS = 0x00,
    REG_SAFETY_A = 0x02, /* The alert, and then the status. */
    REG_SAFETY_B = 0x04,
    REG_SAFETY_C = 0x06,
    REG_BATTERY_STATUS = 0x12,
    REG_CELLS = 0x14, /* The stack, PACK and LD follow the 16 cells. */
    REG_CC2 = 0x3A,
    REG_SUBCOMMAND = 0x3E,
    REG_BUFFER = 0x40,
    REG_CHECKSUM = 0x60,
    REG_LENGTH = 0x61,
    REG_ALARM_STATUS = 0x62,
    REG_ALARM_RAW = 0x64,
    REG_ALARM_ENABLE = 0x66,
    REG_DIE = 0x68,
    REG_PINS = 0x6A,
    REG_FET_STATUS = 0x7F,
    REG_END = 0x80,
};

/* Data memory. */
enum {
    MEMORY_START = 0x9180,
    CC_GAIN = 0x91A8,
    CAPACITY_GAIN = 0x91AC,
    POWER_CONFIG = 0x9234,
    COMM_TYPE = 0x9239,
    I2C_ADDRESS = 0x923A,
    SPI_CONFIGURATION = 0x923C,
    COMM_IDLE_TIME = 0x923D,
    SHUTDOWN_STACK_VOLTAGE = 0x9241,
    SHUTDOWN_TEMPERATURE = 0x9244,
    SHUTDOWN_TEMPERATURE_DELAY = 0x9245,
    SLEEP_CURRENT = 0x9248,
    VOLTAGE_TIME = 0x924A,
    WAKE_COMPARATOR_CURRENT = 0x924B,
    SLEEP_HYSTERESIS_TIME = 0x924D,
    ENABLED_PROTECTIONS = 0x9261, /* A, B and C, as are the next two and the alert mask. */
    CHG_FET_PROTECTIONS = 0x9265,
    DSG_FET_PROTECTIONS = 0x9269,
    DEFAULT_ALARM_MASK = 0x926D,
    SF_ALERT_MASK = 0x926F,
    BODY_DIODE_THRESHOLD = 0x9273,
    CUV_THRESHOLD = 0x9275, /* Each threshold is followed by its delay. */
    COV_THRESHOLD = 0x9278,
    CUV_HYSTERESIS = 0x927B,
    COV_HYSTERESIS = 0x927C,
    COVL_LIMIT = 0x927D, /* Each limit is followed by the time that takes one off its counter. */
    COVL_RECOVERY_TIME = 0x927F,
    OCC_THRESHOLD = 0x9280,
    OCD1_THRESHOLD = 0x9282,
    OCD2_THRESHOLD = 0x9284,
    SCD_THRESHOLD = 0x9286,
    OCC_RECOVERY = 0x9288,
    OCD_RECOVERY = 0x928D,
    OCDL_LIMIT = 0x928F,
    SCD_RECOVERY_TIME = 0x9294,
    SCDL_LIMIT = 0x9295,
    OTC_THRESHOLD = 0x929A, /* Each temperature is followed by its delay and its recovery. */
    OTD_THRESHOLD = 0x929D,
    OTF_THRESHOLD = 0x92A0,
    OTINT_THRESHOLD = 0x92A3,
    UTC_THRESHOLD = 0x92A6,
    UTD_THRESHOLD = 0x92A9,
    UTINT_THRESHOLD = 0x92AC,
    RECOVERY_TIME = 0x92AF,
    HWD_DELAY = 0x92B2,
    PIN_CONFIGS = 0x92FA,
    DA_CONFIGURATION = 0x9303,
    VCELL_MODE = 0x9304,
    FET_OPTIONS = 0x9308,
    CHG_PUMP_CONTROL = 0x9309,
    OPEN_WIRE_CHECK_TIME = 0x9314,
    BALANCING_CONFIGURATION = 0x9335,
    BALANCING_MIN_CELL_TEMP = 0x9336,
    BALANCING_MAX_CELL_TEMP = 0x9337,
    BALANCING_MAX_DIE_TEMP = 0x9338,
    BALANCE_INTERVAL = 0x9339,
    MFG_STATUS_INIT = 0x9343,
    MEMORY_END = 0x9400,
};

/* The protections, by their bit in Safety A, B and C taken as one little-endian number. */
typedef enum {
    CUV = 2,
    COV,
    OCC,
    OCD1,
    OCD2,
    SCD,
    UTC,
    UTD,
    UTINT,
    OTC = 12,
    OTD,
    OTINT,
    OTF,
    HWDF = 17,
    COVL = 20,
    OCDL,
    SCDL,
    PROTECTIONS = 24,
} protection_t;

#define SAFETY_A 0xFFU

enum {
    ALARM_WAKE = 0x0001,
    ALARM_ADSCAN = 0x0002,
    ALARM_CB = 0x0004,
    ALARM_FUSE = 0x0008,
    ALARM_XDSG = 0x0020,
    ALARM_XCHG = 0x0040,
    ALARM_FULLSCAN = 0x0080,
    ALARM_INITCOMP = 0x0200,
    ALARM_INITSTART = 0x0400,
    ALARM_SAFETY_ALERT = 0x1000,
    ALARM_PF = 0x2000,
    ALARM_SSA = 0x4000,
    ALARM_SSBC = 0x8000,
};

/* As in FET Status. */
enum { FET_CHG = 0x01, FET_DSG = 0x04, FET_BOTH = FET_CHG | FET_DSG, FET_STATUS_ALERT = 0x40 };

enum { MFG_CHG_TEST = 0x02, MFG_DSG_TEST = 0x04, MFG_FET_EN = 0x10, MFG_PF_EN = 0x40 };
enum {
    OPTION_SERIES = 0x01,
    OPTION_SLEEP_CHG = 0x02,
    OPTION_HOST = 0x04,
    OPTION_DRIVE = 0x08,
    OPTION_INIT_OFF = 0x20
};
enum { POWER_FASTADC = 0x0040, POWER_OTSD = 0x0080, POWER_SLEEP = 0x0100 };
enum { CB_SLEEP = 0x04, CB_NOSLEEP = 0x08, CB_NO_CMD = 0x10 };

/* The fields of a pin's configuration. */
enum {
    PIN_FUNCTION = 0x03,
    PIN_SPECIAL = 0x02,
    PIN_ANALOG = 0x03,
    PIN_BOTHOFF = 0x40,
    PIN_ACTIVE_LOW = 0x80
};
typedef enum { USE_VOLTAGE, USE_CELL, USE_REPORT, USE_FET } pin_use_t;

/* The SEC field of Battery Status. */
typedef enum { FULL_ACCESS = 1, UNSEALED, SEALED } security_t;

/* Values of Comm Type. */
enum {
    COMM_FACTORY = 0x00,
    COMM_I2C_SLOW = 0x07,
    COMM_I2C = 0x08,
    COMM_I2C_TIMEOUTS = 0x09,
    COMM_SPI = 0x0F,
    COMM_SPI_CRC = 0x10,
    COMM_I2C_SLOW_CRC = 0x11,
    COMM_I2C_CRC = 0x12,
    COMM_NONE = 0xFF, /* One that is not simulated. */
};

#endif
