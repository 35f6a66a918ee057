/*
 * A Formula Student accumulator on a Due, without the Arduino core. formula.c is exported from
 * packs/boards/formula-144s-due.ini. The pins take 3.3 V only.
 *
 *   SPI header     LTC6820. D11 to D13 are not SPI on the Due. Strap POL and PHA high, for mode 3.
 *   D10            LTC6820 CS.
 *   D22            Shutdown circuit. High closes it. Pull down.
 *   D23, D24, D25  Drivers of the positive, negative and precharge coils. High closes. Pull down. Feed the
 *                  coils from the shutdown circuit.
 *   D30, D31, D32  Their auxiliary contacts. To ground while closed.
 *   D33            End of the shutdown circuit, through an optocoupler. To ground while the coils have
 *                  power.
 *   D34, D35       Drive button, charge button. To ground while pressed. A press starts the mode and the
 *                  next ends it.
 *   A0             Current sensor. 1.65 V at rest, 15 mV more for each ampere of charge.
 *   A1             DC link, through an isolation amplifier. 1 V for 200 V.
 *   D6             Fan PWM.
 *   D13            Fault lamp. The board's own LED.
 *   CANRX, CANTX   3.3 V CAN transceiver. dbc/libbms.dbc describes the frames.
 *   USB            A terminal on the programming port. 115200 baud, 8N1.
 *
 * The LTC6811-2 have the addresses 0 to 15, from the pack's negative end. Each has cells on channels 1 to 5
 * and 7 to 10, and a Semitec 103JT below 22 kΩ from VREF2 on GPIO1 to GPIO3.
 *
 * If the firmware cannot start, it lights the lamp, leaves the circuit open and prints # refused: with the
 * name of the field or the hardware. A fault latches. Once its cause has gone, the drive button resets it.
 */
#include "bms/arduino_due.h"

#include "formula.h"

#define WATCHDOG_MS 100

_Static_assert(FORMULA_SPI_KHZ <= BMS_ARDUINO_DUE_SPI_KHZ, "the pack counts on a faster bus");
_Static_assert(FORMULA_STORAGE_SECTOR_BYTES == BMS_ARDUINO_DUE_SECTOR_SIZE,
               "the pack counts on other sectors");

static const bms_arduino_due_config_t board_config = {
    .select_pin = FORMULA_SELECT_PIN,
    .analog_inputs = FORMULA_ADC_CHANNELS,
    .pwm_hz = 25000,
    .baud = FORMULA_SERIAL_BAUD,
    .can = {FORMULA_CAN_BIT_RATE, FORMULA_CAN_STANDARD_FILTER, FORMULA_CAN_EXTENDED_FILTER},
#ifdef FORMULA_CAN_BUS1_BIT_RATE
    .second_can = {FORMULA_CAN_BUS1_BIT_RATE, FORMULA_CAN_BUS1_STANDARD_FILTER,
                   FORMULA_CAN_BUS1_EXTENDED_FILTER},
#endif
};

static bms_arduino_due_t board;

int main(void)
{
    const char *refused = "the watchdog";
    if (bms_arduino_due_init(&board, &board_config, &refused) == BMS_OK &&
        formula_init(&board.hal, &refused) == BMS_OK &&
        bms_arduino_due_start_watchdog(WATCHDOG_MS) == BMS_OK) {
        for (;;) {
            bms_arduino_due_wait(&board, bms_pack_step(&formula));
        }
    }
    (void)bms_hal_set_pin(&board.hal, FORMULA_FAULT_PIN, true);
    bms_cortex_m_tell_refusal(&board.hal, refused);
    return 1;
}
