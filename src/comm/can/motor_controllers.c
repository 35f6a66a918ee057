/* The limit frames of motor controllers. A field is {start bit, bits, big-endian, signed}. */
#include "bms/can_output.h"

/* 100 % is 255. */
#define BYTE_OF_CPCT .factor = 10000, .divisor = 255

const bms_can_signal_t bms_cascadia_signals[2] = {
    {.quantity = BMS_SEND_DISCHARGE_LIMIT_MA, .value = {0, 16, false, false}, .factor = 1000},
    {.quantity = BMS_SEND_CHARGE_LIMIT_MA, .value = {16, 16, false, false}, .factor = 1000},
};

const bms_can_signal_t bms_dti_signals[2] = {
    {.quantity = BMS_SEND_DISCHARGE_LIMIT_MA, .value = {7, 16, true, true}, .factor = 100},
    {.quantity = BMS_SEND_CHARGE_LIMIT_MA, .value = {7, 16, true, true}, .factor = 100, .inverted = true},
};

const bms_can_signal_t bms_vesc_limit_signals[2] = {
    {.quantity = BMS_SEND_CHARGE_LIMIT_MA, .value = {7, 32, true, true}, .inverted = true},
    {.quantity = BMS_SEND_DISCHARGE_LIMIT_MA, .value = {39, 32, true, true}},
};

const bms_can_signal_t bms_vesc_status_signals[8] = {
    {.quantity = BMS_SEND_CELL_MIN_UV, .value = {7, 16, true, true}, .factor = 1000, .has_fallback = true},
    {.quantity = BMS_SEND_CELL_MAX_UV,
     .value = {23, 16, true, true},
     .factor = 1000,
     .has_fallback = true,
     .code = INT16_MAX},
    {.quantity = BMS_SEND_SOC_CPCT, .value = {32, 8, false, false}, BYTE_OF_CPCT, .has_fallback = true},
    {.quantity = BMS_SEND_CAPACITY_CPCT, .value = {40, 8, false, false}, BYTE_OF_CPCT, .has_fallback = true},
    {.quantity = BMS_SEND_TEMPERATURE_MAX_CDEG,
     .value = {48, 8, false, true},
     .factor = 100,
     .has_fallback = true,
     .code = INT8_MAX},
    {.quantity = BMS_SEND_CHARGING, .value = {56, 1, false, false}},
    {.quantity = BMS_SEND_BLEEDING, .value = {57, 1, false, false}},
    {.quantity = BMS_SEND_MAY_CHARGE, .value = {58, 1, false, false}},
};
