// Runs the conformance check on an Uno or a Due, and prints each finding. Disconnect the relay first.
// Jumpers: D8 to D9, D5 to D4, and A0 to GND. One LTC6813 on SPI, with its chip select on D10.
#include <libbms.h>

#ifdef ARDUINO_ARCH_AVR
typedef const __FlashStringHelper *text_t;
#else
typedef const char *text_t;
#endif

static bms_arduino_t board;
static uint8_t buffer[BMS_LTC_FRAME_SIZE(1)];

void setup()
{
    Serial.begin(115200);
    pinMode(9, INPUT);
    pinMode(4, INPUT);
    bms_arduino_init(&board);
    bms_arduino_add_spi(&board, 10, 1000000);
    bms_arduino_add_adc(&board);
    bms_arduino_add_pwm(&board);

    bms_hal_check_config_t config = {};
    config.buffer = buffer;
    config.buffer_size = sizeof buffer;
    config.output_pin = BMS_PIN(8);
    config.input_pin = BMS_PIN(9);
    config.chip = &bms_ltc6813;
    config.pwm_channel = 5;
    config.pwm_input_pin = BMS_PIN(4);
    config.adc_max = 8;

    for (int i = 0; i < BMS_HAL_CHECKS; i++) {
        const bms_hal_check_t check = static_cast<bms_hal_check_t>(i);
        const char *finding;
        bms_hal_check(&board.hal, &config, check, &finding);
        Serial.print(reinterpret_cast<text_t>(bms_hal_check_name(check)));
        Serial.print(": ");
        Serial.println(reinterpret_cast<text_t>(finding));
    }
}

void loop()
{
}
