/* What the chip drives: the gates of CHG and DSG, and the alarms behind its ALERT pin. */
#include "chips/bq/bq.h"

/* With these values of FET Protections A the comparators open a FET without the chip's firmware. */
#define FAST_CHG 0x18U
#define FAST_CHG_WITH_SCD 0x98U
#define FAST_DSG 0x80U
#define FAST_DSG_WITH_ALL 0xE4U

static bool pin_asserted(const bms_sim_t *sim, bms_sim_bq_pin_t pin, bms_pin_t wire)
{
    const unsigned config = setting_u8(sim->bq, PIN_CONFIGS + pin);
    return (config & PIN_FUNCTION) == PIN_SPECIAL &&
           bms_sim_pin_active(sim, wire) != ((config & PIN_ACTIVE_LOW) != 0);
}

static unsigned blocked_by_pins(const bms_sim_t *sim)
{
    unsigned blocked = pin_asserted(sim, BMS_SIM_BQ_CFETOFF, sim->config.bq.cfetoff_pin) ? FET_CHG : 0;
    if (pin_asserted(sim, BMS_SIM_BQ_DFETOFF, sim->config.bq.dfetoff_pin)) {
        blocked |= setting_u8(sim->bq, PIN_CONFIGS + BMS_SIM_BQ_DFETOFF) & PIN_BOTHOFF ? FET_BOTH : FET_DSG;
    }
    return blocked;
}

static unsigned blocked_by_faults(const bq_t *bq)
{
    const uint32_t faults = bq->ram.safety.faults;
    return (faults & setting_abc(bq, CHG_FET_PROTECTIONS) ? FET_CHG : 0U) |
           (faults & setting_abc(bq, DSG_FET_PROTECTIONS) ? FET_DSG : 0U);
}

static unsigned enabled_fets(const bq_t *bq)
{
    const ram_t *ram = &bq->ram;
    if (!is_running(bq) || ram->permanent_fail || !(setting_u8(bq, FET_OPTIONS) & OPTION_DRIVE)) {
        return 0;
    }
    if (ram->manufacturing & MFG_FET_EN) {
        return FET_BOTH;
    }
    return (ram->manufacturing & MFG_CHG_TEST ? FET_CHG : 0U) |
           (ram->manufacturing & MFG_DSG_TEST ? FET_DSG : 0U);
}

/* The open FET whose body diode carries the current that the other lets through. */
static unsigned diode_fets(const bq_t *bq)
{
    const ram_t *ram = &bq->ram;
    const double threshold_a = setting_a(bq, BODY_DIODE_THRESHOLD);
    if (!(setting_u8(bq, FET_OPTIONS) & OPTION_SERIES)) {
        return 0;
    }
    if (ram->fets == FET_DSG && ram->meter.cc2_a < -threshold_a) {
        return FET_CHG;
    }
    return ram->fets == FET_CHG && ram->meter.cc2_a > threshold_a ? FET_DSG : 0;
}

void bms_sim_bq_drive_fets(bms_sim_t *sim, bool decision)
{
    bq_t *bq = sim->bq;
    ram_t *ram = &bq->ram;
    const unsigned enabled = enabled_fets(bq);
    if (decision) {
        const bool dozing =
            ram->mode == BMS_SIM_BQ_SLEEP && !(setting_u8(bq, FET_OPTIONS) & OPTION_SLEEP_CHG);
        ram->fets = (uint8_t)(FET_BOTH & ~blocked_by_faults(bq) & ~(dozing ? FET_CHG : 0U));
    }
    ram->fets &= (uint8_t)(enabled & ~(ram->host_blocks | blocked_by_pins(sim)));
    ram->diode_fets = (uint8_t)(enabled & diode_fets(bq));

    const unsigned gates = setting_u8(bq, CHG_PUMP_CONTROL) & 1U ? ram->fets | ram->diode_fets : 0;
    const bool charge = (gates & FET_CHG) != 0;
    const bool discharge = (gates & FET_DSG) != 0;
    if (charge != sim->fets.driven[FET_CHARGE] || discharge != sim->fets.driven[FET_DISCHARGE]) {
        sim->fets.driven[FET_CHARGE] = charge;
        sim->fets.driven[FET_DISCHARGE] = discharge;
        bms_sim_wake_plants(sim);
    }
}

void bms_sim_bq_trip_fets(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    const unsigned charge = setting_u8(bq, CHG_FET_PROTECTIONS);
    const unsigned discharge = setting_u8(bq, DSG_FET_PROTECTIONS);
    const unsigned fast = (charge == FAST_CHG || charge == FAST_CHG_WITH_SCD ? FET_CHG : 0U) |
                          (discharge == FAST_DSG || discharge == FAST_DSG_WITH_ALL ? FET_DSG : 0U);
    bq->ram.fets &= (uint8_t) ~(fast & blocked_by_faults(bq));
    bms_sim_bq_drive_fets(sim, false);
}

/* The alarms that show a state, and so latch again for as long as it lasts. */
static unsigned standing_alarms(const bq_t *bq)
{
    const ram_t *ram = &bq->ram;
    const unsigned on = ram->fets | ram->diode_fets;
    return (ram->safety.faults & ~SAFETY_A ? ALARM_SSBC : 0U) |
           (ram->safety.faults & SAFETY_A ? ALARM_SSA : 0U) | (ram->permanent_fail ? ALARM_PF : 0U) |
           (ram->safety.alerts & setting_abc(bq, SF_ALERT_MASK) ? ALARM_SAFETY_ALERT : 0U) |
           (on & FET_CHG ? 0U : ALARM_XCHG) | (on & FET_DSG ? 0U : ALARM_XDSG) |
           (ram->fuse ? ALARM_FUSE : 0U) | (ram->balancer.active != 0 ? ALARM_CB : 0U);
}

uint16_t bms_sim_bq_raw_alarms(const bq_t *bq)
{
    return (uint16_t)(standing_alarms(bq) | bq->ram.milestones);
}

void bms_sim_bq_raise_alarms(bms_sim_t *sim, uint16_t events)
{
    bq_t *bq = sim->bq;
    ram_t *ram = &bq->ram;
    ram->milestones |= (uint16_t)(events & ~ALARM_WAKE);
    ram->alarms |= (uint16_t)((events | standing_alarms(bq)) & ram->alarms_enabled);
    if (sim->config.bq.alert_pin != 0) {
        const bool is_output = (setting_u8(bq, PIN_CONFIGS + BMS_SIM_BQ_ALERT) & PIN_FUNCTION) == PIN_SPECIAL;
        bms_sim_set_pin_active(sim, sim->config.bq.alert_pin, is_output && ram->alarms != 0);
    }
}
