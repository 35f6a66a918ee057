/**
 * @file
 * @brief Simulated LTC6804 and LTC6810 to LTC6813 monitors, with their filters, resistors and thermistors.
 *
 * The chips share no code with the driver, and are hard to please: a conversion samples its inputs one
 * after another and shows its results only when it has ended. Device 0 is nearest to the MCU and holds the
 * lowest cells. Sensors are numbered device by device: first those on GPIOs, then each multiplexer's.
 *
 * A command or mode that a part lacks is ignored, and counted as #BMS_SIM_UNKNOWN_COMMAND. An LTC6804 is kept
 * awake by any edge of the select line, cannot be polled in a daisy chain, and resets if VD alone is measured
 * straight after all cells. On an LTC6810, SCONV doubles the time for the cells, a bleeding cell reads near 0
 * V at its S pins, and #BMS_SIM_ADC_MISMATCH strikes those results. Its I2C is on GPIO3 and GPIO4 and its SPI
 * on GPIO2 to GPIO4, which is from memory. No chain can be driven from its far end.
 */
#ifndef BMS_SIM_LTC_H
#define BMS_SIM_LTC_H

#include "bms/sim_cells.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The part number. */
typedef enum {
    BMS_SIM_LTC6811_1, /**< 12 cells and 5 GPIOs, in a daisy chain. */
    BMS_SIM_LTC6811_2, /**< The same, addressed on a shared bus. */
    BMS_SIM_LTC6812,   /**< 15 cells and 9 GPIOs, in a daisy chain. */
    BMS_SIM_LTC6813,   /**< 18 cells and 9 GPIOs, in a daisy chain. */
    BMS_SIM_LTC6804_1, /**< As the LTC6811-1, with six modes and fewer commands. */
    BMS_SIM_LTC6804_2, /**< The same, addressed on a shared bus. */
    BMS_SIM_LTC6810_1, /**< 6 cells and 4 GPIOs, in a daisy chain. */
    BMS_SIM_LTC6810_2, /**< The same, addressed on a shared bus. */
    BMS_SIM_ADBMS6830, /**< 16 cells and 10 GPIOs, in a daisy chain; also the ADES1830. See sim_adbms.h. */
    BMS_SIM_BQ76942,   /**< 10 cells, on I2C. See sim_bq.h. */
    BMS_SIM_BQ769142,  /**< 14 cells, on I2C. */
    BMS_SIM_BQ76952,   /**< 16 cells, on I2C. */
} bms_sim_chip_t;

/** Where a chip's timing lies within the datasheet's tolerance. */
typedef enum {
    BMS_SIM_HARSH,   /**< Slowest to wake and convert; idle after 4.3 ms and asleep after 1.8 s. */
    BMS_SIM_TYPICAL, /**< Idle after 5.5 ms and asleep after 2 s. */
    BMS_SIM_LENIENT, /**< Quickest to wake and convert; idle after 6.7 ms and asleep after 2.2 s. */
} bms_sim_corner_t;

/** What can differ from one device to the next. */
typedef struct {
    uint32_t channel_mask;    /**< Bit k: channel k + 1 has a cell. Spare ones are shorted. 0: all. */
    uint16_t thermistor_mask; /**< Bit k: GPIO k + 1 has a thermistor. Free GPIOs are pulled up to 5 V. */
    uint8_t address;          /**< Of a -2 part. If every device has 0, they count up from 0. */
    bms_sim_corner_t corner;  /**< Its timing. */
    /**
     * Bit k: channel k + 1 spans a bus bar, which adds its drop to the cell's voltage. On a channel without a
     * cell the bar lies alone between two sense wires.
     */
    uint32_t bar_mask;
    /**
     * The inputs above the highest wire float, instead of being tied to it. They read 0 V. From an open-wire
     * test that pulls down until one that pulls up, each takes 0.6 V from the measured stack.
     */
    bool open_spares;
} bms_sim_device_config_t;

/** A thermistor and its divider. */
typedef struct {
    bms_sim_table_t table; /**< Optional. Ohms over °C, in place of the next two fields. */
    double r25_ohm;        /**< 0: 10 kΩ. */
    double beta_k;         /**< 0: 3435 K. */
    double series_ohm;     /**< The other leg. 0: 10 kΩ. */
    double supply_v;       /**< 0: the chip's VREF2, which is 3 V. */
    bool upper_leg;        /**< The thermistor goes to the supply, and not to ground. */
} bms_sim_ntc_config_t;

/** A type of multiplexer. */
typedef enum {
    BMS_SIM_ADG728,   /**< I2C on GPIO4 and GPIO5, 8 inputs. */
    BMS_SIM_LTC1380,  /**< I2C on GPIO4 and GPIO5, 8 inputs. */
    BMS_SIM_SPI_MUX,  /**< SPI on GPIO3 to GPIO5, 32 inputs. A byte is the input; bit 7 opens all. */
    BMS_SIM_GPIO_MUX, /**< Selected by the levels of up to 5 GPIOs. */
} bms_sim_mux_kind_t;

/** A multiplexer of thermistors. Several may share an output, which has the divider's other leg. */
typedef struct {
    bms_sim_mux_kind_t kind; /**< What it is. */
    uint8_t address;         /**< I2C: the level of its address pins, 0 to 3. */
    uint8_t output_gpio;     /**< Where its output goes: 1 for GPIO1. */
    uint8_t input_count;     /**< Inputs with a thermistor, from the first. 0: 8. */
    uint16_t select_mask;    /**< #BMS_SIM_GPIO_MUX: bit k for GPIO k + 1; the lowest weighs least. */
    uint32_t settle_tau_us;  /**< The time constant of its output. 0: it settles at once. */
} bms_sim_mux_config_t;

/** Where the sources on the LTC6810 disagree, or a fact is only remembered, it can behave the other way. */
typedef enum {
    BMS_SIM_LTC6810_VUV_PLUS_ONE = 1, /**< The undervoltage threshold is 1.6 mV higher, as on an LTC6811. */
    BMS_SIM_LTC6810_INERT_BITS = 2,   /**< FDRF, DIS_RED and DTMEN do nothing. */
    BMS_SIM_LTC6810_ALL_VARIANTS = 3, /**< Both. */
} bms_sim_ltc6810_variant_t;

/** The monitor chips, of any family. */
typedef struct {
    bms_sim_chip_t chip;                    /**< The same for every device. */
    uint8_t device_count;                   /**< Up to 32 chained or 16 addressed; 0 for no chips. */
    uint8_t bus;                            /**< The HAL's SPI bus. */
    bms_sim_device_config_t each;           /**< For every device, unless `devices` is given. */
    const bms_sim_device_config_t *devices; /**< Optional. `device_count` elements. */
    bms_sim_ntc_config_t ntc;               /**< The same for every sensor. */
    const bms_sim_mux_config_t *muxes;      /**< The multiplexers that each device has. */
    uint8_t mux_count;                      /**< Up to 8. */
    bool dten;                              /**< The DTEN pin is high: the discharge timer can run. */
    double filter_nf;                       /**< On each C pin, for the open-wire test. 0: 10 nF. */
    double bleed_ohm;                       /**< 0: 33 Ω. */
    /**
     * Of each sense wire, and twice this beside an unused channel. The bleed current drops a voltage in
     * it, which lowers the cell's reading and raises its neighbours'. 0: 0.25 Ω.
     */
    double wire_ohm;
    uint32_t filter_tau_us; /**< The time constant with which that error comes and goes. 0: 500 µs. */
    double die_k_per_w;     /**< How far the bleed power warms the die, over about 20 s. 0: 8 K/W. */
    double noise_v;         /**< The standard deviation of each cell and GPIO result. 0: none. */
    double bar_ohm;         /**< Of each bus bar. 0: 1 mΩ. */
    bool mode_noise; /**< Every result has the noise of its mode, from ±4 mV at 27 kHz to ±50 µV at 26 Hz. */
    /**
     * The share, up to 1, of the datasheet's limits by which each converter's gain, the second reference, the
     * measured stack and the die temperature are off. Each errs in a seeded direction.
     */
    double tolerance;
    uint8_t ltc6810_variants; /**< A set of #bms_sim_ltc6810_variant_t. */
} bms_sim_ltc_config_t;

/** The truth about one chip. */
typedef struct {
    uint8_t cfga[6];      /**< As written and since reset by the chip, not as it would read back. */
    uint8_t cfgb[6];      /**< Likewise. */
    uint8_t pwm[9];       /**< The PWM nibbles of channels 1 to 18. */
    uint8_t s_control[9]; /**< The S control nibbles of channels 1 to 18. */
    uint16_t cells[18];   /**< The cell results. An LTC6810 has those of its S pins from index 6. */
    uint16_t aux[10];     /**< GPIO1 to GPIO5, REF2, GPIO6 to GPIO9. An LTC6810: S0, GPIO1 to GPIO4, REF2. */
    uint16_t status[4];   /**< SC, ITMP, VA and VD. */
    uint32_t switches;    /**< Bit k: the bleed switch of channel k + 1 is closed. */
    uint32_t conversions; /**< How many it has started. */
    double die_c;         /**< The temperature of the die. */
    bool asleep;          /**< Its watchdog has expired, or it was never woken. */
    bool ready;           /**< Its serial port would hear a command now. */
    bool converting;      /**< A conversion is running. */
    bool muted;           /**< By the MUTE command. */
} bms_sim_device_t;

/** The true state of a chip. */
bms_sim_device_t bms_sim_device(bms_sim_t *sim, uint16_t device);

/** The number of thermistors on all devices. */
uint16_t bms_sim_sensor_count(const bms_sim_t *sim);

/** The true temperature of a thermistor. A device's sensors sit on its cells, evenly spaced. */
double bms_sim_sensor_temperature(const bms_sim_t *sim, uint16_t sensor);

/** Holds one thermistor at a temperature, apart from its cell. NaN lets go. */
void bms_sim_force_sensor(bms_sim_t *sim, uint16_t sensor, double temperature_c);

/** Drives a GPIO (1 for GPIO1) with a voltage, unless the chip pulls it down. NaN lets go. */
void bms_sim_force_gpio(bms_sim_t *sim, uint16_t device, uint8_t gpio, double voltage_v);

/** Holds a chip's die at a temperature. It shuts down at 150 °C. NaN lets go. */
void bms_sim_force_die(bms_sim_t *sim, uint16_t device, double temperature_c);

/**
 * For an emulated SPI peripheral, in place of the HAL: lowers the chips' select line. These three calls
 * take no time; move the clock between them with bms_sim_advance_to().
 */
void bms_sim_spi_select(bms_sim_t *sim);

/** Exchanges one byte whose last bit is clocked now. Gives 0xFF while the select line is high. */
uint8_t bms_sim_spi_exchange(bms_sim_t *sim, uint8_t byte);

/** Raises the select line, which is when written data take effect. */
void bms_sim_spi_deselect(bms_sim_t *sim);

#ifdef __cplusplus
}
#endif

#endif
