/* The name of each kind of fault, where it strikes, and the values that it takes. */
#include "core/core.h"

static const fault_kind_t KINDS[] = {
    [BMS_SIM_LINK_CUT] = {"link-cut", .place = ON_DEVICE, .disturbs = true},
    [BMS_SIM_OPEN_WIRE] = {"open-wire", .place = ON_PIN},
    [BMS_SIM_NTC_OPEN] = {"ntc-open", .place = ON_SENSOR},
    [BMS_SIM_NTC_SHORT] = {"ntc-short", .place = ON_SENSOR},
    [BMS_SIM_ADC_STUCK] = {"adc-stuck", .place = ON_DEVICE},
    [BMS_SIM_REFERENCE_DRIFT] = {"reference-drift", .place = ON_DEVICE, .value = -0.02, .min = -1, .max = 1},
    [BMS_SIM_CHIP_RESET] = {"chip-reset", .place = ON_DEVICE, .once = true},
    [BMS_SIM_BIT_ERRORS] = {"bit-errors", .value = 1e-5, .max = 1},
    [BMS_SIM_DATA_STUCK_LOW] = {"data-stuck-low", .disturbs = true},
    [BMS_SIM_DATA_STUCK_HIGH] = {"data-stuck-high", .disturbs = true},
    [BMS_SIM_MISSED_COMMAND] = {"missed-command", .place = ON_DEVICE, .once = true, .value = 1, .min = 1,
                                .max = 1e9},
    [BMS_SIM_MISSED_CONVERSION] = {"missed-conversion", .place = ON_DEVICE},
    [BMS_SIM_BLANK_REPLIES] = {"blank-replies", .place = ON_DEVICE},
    [BMS_SIM_SELF_TEST] = {"self-test", .place = ON_SELF_TEST},
    [BMS_SIM_ADC_MISMATCH] = {"adc-mismatch", .place = ON_DEVICE, .value = 0.02, .min = -1, .max = 1},
    [BMS_SIM_REDUNDANCY] = {"redundancy", .place = ON_DEVICE},
    [BMS_SIM_MUXFAIL] = {"muxfail", .place = ON_DEVICE},
    [BMS_SIM_THERMAL_SHUTDOWN] = {"thermal-shutdown", .place = ON_DEVICE, .once = true},
    [BMS_SIM_ANALOG_SUPPLY] = {"analog-supply", .place = ON_DEVICE, .value = 2.9, .max = 6},
    [BMS_SIM_DIGITAL_SUPPLY] = {"digital-supply", .place = ON_DEVICE, .value = 2.4, .max = 6},
    [BMS_SIM_CELL_OFFSET] = {"cell-offset", .place = ON_CHANNEL, .value = -0.5},
    [BMS_SIM_MUX_NACK] = {"mux-nack", .place = ON_MUX},
    [BMS_SIM_ANALOG_STUCK] = {"analog-stuck", .place = ANYWHERE},
    [BMS_SIM_ANALOG_RAIL] = {"analog-rail", .place = ANYWHERE},
    [BMS_SIM_HAL_FAILURE] = {"hal-failure", .place = ON_HAL_PART, .value = 1, .max = 1},
    [BMS_SIM_HAL_LATE] = {"hal-late", .disturbs = true, .value = 0.005, .max = 3600},
    [BMS_SIM_SPI_HANG] = {"spi-hang", .disturbs = true},
    [BMS_SIM_CAN_CUT] = {"can-cut", .place = ANYWHERE},
    [BMS_SIM_APP_STALL] = {"app-stall", .place = ANYWHERE},
    [BMS_SIM_CONTACTOR_WELDED] = {"contactor-welded", .place = ANYWHERE},
    [BMS_SIM_CONTACTOR_STUCK_OPEN] = {"contactor-stuck-open", .place = ANYWHERE},
    [BMS_SIM_DC_LINK_LEAK] = {"dc-link-leak", .value = 100, .min = 0.001, .max = 1e9},
    [BMS_SIM_DC_LINK_OPEN] = {"dc-link-open", .place = ANYWHERE},
    [BMS_SIM_CHARGER_SILENT] = {"charger-silent", .place = ANYWHERE},
    [BMS_SIM_CHARGER_RUNAWAY] = {"charger-runaway", .place = ANYWHERE},
    [BMS_SIM_FAN_STALL] = {"fan-stall", .place = ANYWHERE},
    [BMS_SIM_NODE_SILENT] = {"node-silent", .place = ANYWHERE},
    [BMS_SIM_NODE_GARBLED] = {"node-garbled", .place = ANYWHERE, .value = 0.5, .max = 1},
    [BMS_SIM_NODE_HUNG] = {"node-hung", .place = ANYWHERE},
    [BMS_SIM_NODE_NTC_OPEN] = {"node-ntc-open", .place = ANYWHERE},
    [BMS_SIM_NODE_NTC_SHORT] = {"node-ntc-short", .place = ANYWHERE},
    [BMS_SIM_MATRIX_WELDED] = {"matrix-welded", .place = ANYWHERE},
    [BMS_SIM_MATRIX_FEEDBACK] = {"matrix-feedback", .place = ANYWHERE},
    [BMS_SIM_CAN_SENSOR_SILENT] = {"can-sensor-silent", .place = ANYWHERE},
    [BMS_SIM_CAN_SENSOR_ERROR] = {"can-sensor-error", .place = ANYWHERE},
    [BMS_SIM_CAN_SENSOR_FROZEN] = {"can-sensor-frozen", .place = ANYWHERE},
    [BMS_SIM_FET_SHORTED] = {"fet-shorted", .place = ON_FET},
    [BMS_SIM_CLOCK_HELD] = {"clock-held", .disturbs = true},
    [BMS_SIM_I2C_STUCK] = {"i2c-stuck", .once = true, .value = 8, .min = 1, .max = 9},
};

const fault_kind_t *bms_sim_fault_kind(bms_sim_fault_kind_t kind)
{
    return (unsigned)kind < BMS_COUNT(KINDS) ? &KINDS[kind] : NULL;
}

const char *bms_sim_fault_name(bms_sim_fault_kind_t kind)
{
    return (unsigned)kind < BMS_COUNT(KINDS) ? KINDS[kind].name : NULL;
}

bms_status_t bms_sim_fault_named(const char *name, bms_sim_fault_kind_t *kind)
{
    for (unsigned i = 0; i < BMS_COUNT(KINDS); i++) {
        if (strcmp(name, KINDS[i].name) == 0) {
            *kind = (bms_sim_fault_kind_t)i;
            return BMS_OK;
        }
    }
    return BMS_ERR_ARGUMENT;
}
