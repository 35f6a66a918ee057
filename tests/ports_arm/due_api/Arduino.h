// Stands in for the Arduino SAM core's header: the names and types that a sketch on libbms uses, its awkward
// macros too, and no vendor code.
#ifndef BMS_TEST_ARDUINO_H
#define BMS_TEST_ARDUINO_H

#include <stddef.h>
#include <stdint.h>

#include "twi.h"

#define LOW 0x0
#define HIGH 0x1
#define INPUT 0x0
#define OUTPUT 0x1
#define INPUT_PULLUP 0x2
#define NUM_DIGITAL_PINS 66U
#define NUM_ANALOG_INPUTS 12U
#define digitalPinHasPWM(pin) ((pin) >= 2 && (pin) <= 13)

#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))
#define abs(x) ((x) > 0 ? (x) : -(x))
#define round(x) ((x) >= 0 ? (long)((x) + 0.5) : (long)((x)-0.5))

typedef uint8_t byte;
enum BitOrder { LSBFIRST, MSBFIRST };

struct Spi {
    volatile uint32_t SPI_SR;
};
struct Wdt {
    volatile uint32_t WDT_MR;
};
extern Spi *const SPI0;
extern Wdt *const WDT;
#define SPI_SR_SPIENS (1U << 16)
#define WDT_MR_WDDIS (1U << 15)
#define ID_ADC 37
uint32_t pmc_is_periph_clk_enabled(uint32_t id);

void setup();
void loop();
void watchdogSetup();
void watchdogEnable(uint32_t timeout_ms);
void watchdogReset();

uint32_t micros();
void delayMicroseconds(uint32_t duration_us);
void pinMode(uint32_t pin, uint32_t mode);
void digitalWrite(uint32_t pin, uint32_t level);
int digitalRead(uint32_t pin);
void analogReadResolution(int bits);
uint32_t analogRead(uint32_t input);
void analogWrite(uint32_t pin, uint32_t duty);

class UARTClass
{
  public:
    void begin(uint32_t baud);
    int available();
    int availableForWrite();
    int read();
    size_t write(uint8_t data);
    size_t print(const char *text);
    size_t println(const char *text);
};
extern UARTClass Serial;

#endif
