/*
 * The sum check. The chip measures the stack and the cells at different instants, so ripple sets them apart
 * by volts. An error is therefore believed in two cases only: it is more than the cells' own movement
 * explains, or it is on the same side in a long run of conversions that were started at random instants.
 */
#include "ltc_checks.h"

#define DEFAULT_TOLERANCE_MV 50U
/* Between two C pins the chip stands no more than this in reverse, which it reads as 0. */
#define BAR_DROP_MV 300U
/* Ripple of any frequency moves the cells between scan and check by more than an eighth of its error. */
#define ERROR_PER_MOVEMENT 8U
/* At 422 Hz a slot is a quarter of the slowest ripple, so two cells can both meet it at the same height
 * again. */
#define SLOW_ERROR_PER_MOVEMENT 32U
/*
 * Ripple falls on one side at most two times in three, even where the instants cover only three quarters of
 * its period. So it makes a run this long less than once in 10^8 times.
 */
#define PROVING_RUN 48
#define SLOTS_BEFORE_STACK 3U

/* How much lower than the cells the stack may be for bus bars on masked channels between them. */
static unsigned bar_drop_mv(const bms_ltc_t *ltc, const bms_ltc_device_t *device)
{
    unsigned drop_mv = 0;
    for (uint32_t left = device->channels; !config_of(ltc)->no_bus_bars && left != 0; left >>= 1) {
        drop_mv += (left & 1U) == 0 ? BAR_DROP_MV : 0;
    }
    return drop_mv;
}

/* `side` is 1 for a stack that is too high, -1 for one too low, or 0. In trouble, cycles have no random rest.
 */
static bool prolongs_a_proof(const bms_ltc_t *ltc, bms_ltc_device_t *device, int side)
{
    const int length = device->sum_run * side;
    if (side == 0 || length < 0 || ltc->cycle.troubled) {
        device->sum_run = 0;
    } else if (length < PROVING_RUN) {
        device->sum_run = (int8_t)(device->sum_run + side);
    }
    return length == PROVING_RUN;
}

/*
 * The stack takes the fourth slot, so only the cells after it are sure to have moved since the scan. It takes
 * two such slots, since one may meet the ripple at the same height again.
 */
static bool must_show_ripple(const bms_ltc_t *ltc, const bms_ltc_device_t *device)
{
    const unsigned per_adc = config_of(ltc)->chip->channels_per_adc;
    unsigned slots = 0;
    for (uint32_t left = device->channels; left != 0; left >>= per_adc) {
        slots |= (unsigned)(left & BMS_LTC_FIRST(per_adc));
    }
    return bms_count_bits(slots >> SLOTS_BEFORE_STACK) >= 2;
}

/* An error of any other device gets a second look, in a mode whose instants differ from the scan's. */
bms_ltc_mode_t bms_ltc_choose_sum_mode(bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    bool doubted = false;

    for (unsigned i = 0; !is_dry(ltc) && i < config->device_count; i++) {
        doubted |= (config->devices[i].flags & FLAG_DOUBTED) != 0 && config->devices[i].fault == BMS_OK;
    }
    ltc->ripple.second_look = doubted;
    if (doubted) {
        return with_adc_option(ltc, BMS_LTC_27KHZ);
    }
    return spreads(ltc) ? with_adc_option(ltc, ltc->ripple.sum_mode) : check_mode(ltc);
}

/* `off` says that the error is more than the cells' movement explains. */
static bool is_believed(const bms_ltc_t *ltc, bms_ltc_device_t *device, bool off)
{
    const bool doubted = (device->flags & FLAG_DOUBTED) != 0 && ltc->ripple.second_look;

    device->flags &= (uint8_t)~FLAG_DOUBTED;
    /* The fast mode is so noisy that one conversion can only bear out another. */
    if (ltc->ripple.second_look || (spreads(ltc) && ltc->ripple.sum_mode == BMS_LTC_27KHZ)) {
        off = off && (doubted || (device->suspected & CHECK(SUM)) != 0);
    }
    if (!off || must_show_ripple(ltc, device)) {
        return off;
    }
    device->flags |= FLAG_DOUBTED;
    return doubted;
}

bool bms_ltc_sum_agrees(bms_ltc_t *ltc, bms_ltc_device_t *device, uint16_t stack_code)
{
    const bms_ltc_config_t *config = config_of(ltc);
    const uint32_t stack_mv = (uint32_t)stack_code * config->chip->stack_step_mv;
    const uint32_t cells_mv = device->work / CODES_PER_MV;
    const bool high = stack_mv > cells_mv;
    const uint32_t error_mv = high ? stack_mv - cells_mv : cells_mv - stack_mv;
    const uint32_t tolerance_mv = stack_mv / 200U +
                                  or_default(config->sum_tolerance_mv, DEFAULT_TOLERANCE_MV) +
                                  (high ? 0 : bar_drop_mv(ltc, device));

    if (spreads(ltc) && prolongs_a_proof(ltc, device, error_mv <= tolerance_mv ? 0 : high ? 1 : -1)) {
        return false;
    }
    const bool slow = spreads(ltc) && ltc->ripple.sum_mode == BMS_LTC_422HZ;
    const uint32_t ripple_mv = (uint32_t)(device->seen.movement / CODES_PER_MV) *
                               (slow ? SLOW_ERROR_PER_MOVEMENT : ERROR_PER_MOVEMENT);
    /* Where the stack has a conversion of its own, the cells' movement says nothing about its ripple. */
    const bool off = !config->chip->first_generation && error_mv > tolerance_mv + ripple_mv;
    return !(LTC_RANDOM_INSTANTS ? is_believed(ltc, device, off) : off);
}
