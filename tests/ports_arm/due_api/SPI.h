// Stands in for the SPI library of the Arduino SAM core, with its numbers for the modes and its overloads.
#ifndef BMS_TEST_SPI_H
#define BMS_TEST_SPI_H

#include "Arduino.h"

#define SPI_MODE0 0x02
#define SPI_MODE3 0x01

enum SPITransferMode { SPI_CONTINUE, SPI_LAST };

class SPISettings
{
  public:
    SPISettings(uint32_t clock = 4000000, BitOrder order = MSBFIRST, uint8_t mode = SPI_MODE0)
        : hz(clock), bit_order(order), data_mode(mode)
    {
    }

  private:
    friend class SPIClass;
    uint32_t hz;
    BitOrder bit_order;
    uint8_t data_mode;
};

class SPIClass
{
  public:
    void begin();
    void beginTransaction(SPISettings chosen);
    void endTransaction();
    byte transfer(uint8_t data, SPITransferMode mode = SPI_LAST);
    // Declared and not defined, so a call that resolves to it by mistake does not link.
    byte transfer(byte pin, uint8_t data, SPITransferMode mode = SPI_LAST);

  private:
    SPISettings settings;
};
extern SPIClass SPI;

#endif
