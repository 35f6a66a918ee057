/* What the files of the Due port share. Register names follow the SAM3X datasheet. */
#ifndef BMS_DUE_PRIVATE_H
#define BMS_DUE_PRIVATE_H

#include "bms/arduino_due.h"

#include "../cortex_m/cortex_m_private.h"

#define CORE_MHZ 84U
#define CORE_HZ (CORE_MHZ * 1000000U)

#define PMC_PCER0 0x400E0610U
#define PMC_PCER1 0x400E0700U

/* A line of the chip, as 32 × port + bit. */
#define PA(bit) (bit)
#define PB(bit) (32 + (bit))
#define PC(bit) (64 + (bit))
#define PD(bit) (96 + (bit))

typedef enum { PERIPHERAL_A, PERIPHERAL_B } peripheral_t;

static inline void enable_clock(unsigned peripheral_id)
{
    REG(peripheral_id < 32 ? PMC_PCER0 : PMC_PCER1) = BIT(peripheral_id % 32);
}

void bms_due_connect(unsigned line, peripheral_t peripheral);
void bms_due_release_pull_up(unsigned line);
void bms_due_feed_serial(bms_arduino_due_t *due);
bool bms_due_can_waiting(const bms_arduino_due_t *due);

/* Each starts its hardware and fills in its part of the HAL. */
void bms_due_start_pins(bms_arduino_due_t *due);
bms_status_t bms_due_start_clock(bms_arduino_due_t *due, const char **refused);
bms_status_t bms_due_start_serial(bms_arduino_due_t *due, const char **refused);
bms_status_t bms_due_start_can(bms_arduino_due_t *due, const char **refused);
bms_status_t bms_due_start_adc(bms_arduino_due_t *due, const char **refused);
bms_status_t bms_due_start_pwm(bms_arduino_due_t *due, const char **refused);
bms_status_t bms_due_start_spi(bms_arduino_due_t *due, const char **refused);
void bms_due_start_flash(bms_arduino_due_t *due);

#endif
