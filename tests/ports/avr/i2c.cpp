/* Checks the adapter's I2C, and reads cell 1 at times at which the script disturbs the bus. */
#include <Wire.h>
#include <libbms.h>

static bms_arduino_t board;

static void tell(const char *text)
{
    Serial.println(reinterpret_cast<const __FlashStringHelper *>(text));
}

static void await_ms(uint16_t time_ms)
{
    while (millis() < time_ms) {
    }
}

static void check(uint16_t at_ms, bool clock_grounded)
{
    const bms_hal_check_i2c_config_t config = {0, 0, 250, true, clock_grounded};
    const char *finding;
    await_ms(at_ms);
    bms_hal_check_i2c(&board.hal, &config, &finding);
    tell(finding);
}

static void read_cell(uint16_t at_ms)
{
    uint8_t data[4] = {0x14};
    await_ms(at_ms);
    const bms_status_t status = board.hal.i2c_transfer(&board, 0, 0x08, data, 1, sizeof data);
    if (status == BMS_OK) {
        Serial.println(data[0] + 256 * data[2]);
    } else {
        tell(bms_status_name(status));
    }
}

void setup()
{
    Serial.begin(115200);
    bms_arduino_init(&board);
    tell(bms_status_name(bms_arduino_add_i2c(&board, Wire, 1000000)));
    bms_arduino_add_i2c(&board, Wire, 400000);
    read_cell(0);
    check(30, false);
    read_cell(110);
    read_cell(120);
    check(140, true);
}

void loop()
{
}
