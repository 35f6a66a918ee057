/*
 * Which diagnostic runs when. Open-wire tests, pulling up and down in turn, alternate with the checks of the
 * rota. A cycle has one such turn, or two if multiplexers or bleeding make it long or a check has failed. A
 * check that is due goes first.
 */
#include "ltc_checks.h"

#define DEFAULT_OPEN_WIRE_DEADLINE_MS 500U
#define DEFAULT_CONVERTER_DEADLINE_MS 1000U
#define MAX_FILTER_NF 2500U
/* Twelve checks, an open-wire test to compare the first with, and two to spare. */
#define STARTUP_TURNS 15U

/* Those in even places follow a pull up, which the sum needs: a pull down drags open spare inputs down. */
static const uint8_t rota[] ROM = {
    BMS_LTC_CHECK_CELL_TEST_1, BMS_LTC_CHECK_SUPPLY,        BMS_LTC_CHECK_SUM, BMS_LTC_CHECK_AUX_TEST_1,
    BMS_LTC_CHECK_CELL_TEST_2, BMS_LTC_CHECK_STATUS_TEST_1, BMS_LTC_CHECK_SUM, BMS_LTC_CHECK_OVERLAP,
    BMS_LTC_CHECK_CELL_TEST_1, BMS_LTC_CHECK_SUPPLY,        BMS_LTC_CHECK_SUM, BMS_LTC_CHECK_AUX_TEST_2,
    BMS_LTC_CHECK_CELL_TEST_2, BMS_LTC_CHECK_STATUS_TEST_2, BMS_LTC_CHECK_SUM, BMS_LTC_CHECK_DECODER,
};
/* In pulls, each of which is followed by one check of the rota. */
#define PULLS_PER_DIRECTION 2U
#define PULLS_PER_CELL_TEST 4U
#define PULLS_PER_ROTA ((unsigned)sizeof rota + 1U) /* With one to spare. */

#define SHORT_CHECKS (CHECK(AUX_TEST_1) | CHECK(AUX_TEST_2) | CHECK(OVERLAP))
/* With an extra pull these take as long as a test of the wires, for which only multiplexers leave no time. */
#define CELL_TESTS (CHECK(CELL_TEST_1) | CHECK(CELL_TEST_2))
/* The extra pulls turn round whenever a byte has gone half way. 43 of them take a pin with 1 µF over 2 V. */
#define DRIFT_STEP 3U

enum { BEGIN, CLEAR, CONVERT, READ, CONCLUDE, DONE };

static bool has_two_turns(const bms_ltc_t *ltc)
{
    return config_of(ltc)->multiplexing != NULL ||
           (bleeding_sets_the_pace(config_of(ltc)) && ltc->ripple.care >= CARE_TWO_TURNS);
}

/* The check of the rota, if it may run now. Otherwise a test of the wires. */
static uint8_t check_in_turn(const bms_ltc_t *ltc)
{
    const bool may_run =
        is_of_wires(ltc->checks.running) && ltc->checks.pulled_up == (ltc->checks.turn % 2U == 0);
    return may_run ? rom_u8(&rota[ltc->checks.turn % sizeof rota]) : BMS_LTC_CHECK_WIRES_UP;
}

/* A check that never completes must not starve the others. */
static unsigned checks_out_of_turn(const bms_ltc_t *ltc)
{
    return ltc->checks.out_of_turn < STARTUP_TURNS && !is_dry(ltc) ? bms_ltc_due_checks(ltc) : 0;
}

/*
 * If the filters are larger than declared, the pulls up and down cancel before they have moved an open pin
 * far. So the shortest checks begin with an extra pull, and these take such a pin away bit by bit.
 */
static void pull_once(bms_ltc_t *ltc, bool up)
{
    bms_ltc_convert_for_check(ltc, up ? BMS_LTC_ADOW | BMS_LTC_PUP : BMS_LTC_ADOW,
                              config_of(ltc)->chip->channels_per_adc);
}

/* A pin that is being nudged will soon be named, unless it breaks a cell's limit first. */
static void drift(bms_ltc_t *ltc, unsigned check)
{
    const unsigned checks = config_of(ltc)->multiplexing != NULL ? SHORT_CHECKS : SHORT_CHECKS | CELL_TESTS;
    if ((checks >> check & 1U) != 0 && !(LTC_FINDS_NUDGES && ltc->nudged)) {
        ltc->checks.drifts = (uint8_t)(ltc->checks.drifts + DRIFT_STEP);
        pull_once(ltc, ltc->checks.drifts <= INT8_MAX);
    }
}

static void choose_check(bms_ltc_t *ltc)
{
    unsigned due = checks_out_of_turn(ltc);
    uint8_t check = 0;

    ltc->checks.was_due = due != 0;
    if (due != 0) {
        ltc->checks.out_of_turn++;
        /* After a reset that check reads THSD, which explains any other failure. */
        due = (due & CHECK(SUPPLY)) != 0 ? CHECK(SUPPLY) : due;
        for (; (due & 1U) == 0; due >>= 1) {
            check++;
        }
    } else if (!has_two_turns(ltc) || ltc->checks.is_second) {
        check = check_in_turn(ltc);
    }
    if (is_of_wires(check)) {
        ltc->checks.pulled_up = !ltc->checks.pulled_up;
        check = ltc->checks.pulled_up ? BMS_LTC_CHECK_WIRES_UP : BMS_LTC_CHECK_WIRES_DOWN;
    } else if (due == 0) {
        ltc->checks.out_of_turn = 0;
        drift(ltc, check);
        ltc->checks.turn++;
    } else if (check == BMS_LTC_CHECK_SUM && !ltc->checks.pulled_up) {
        pull_once(ltc, true);
    }
    /* A chip without the overlap test has a self-test in its place. */
    ltc->checks.running = check != BMS_LTC_CHECK_OVERLAP || has_overlap(config_of(ltc)->chip)
                              ? check
                              : BMS_LTC_CHECK_CELL_TEST_1;
}

/* The wires need the bleed switches open. Any other repeat needs a scan first, to see the chip convert. */
static bool has_another_turn(const bms_ltc_t *ltc)
{
    if (ltc->checks.is_second || !(has_two_turns(ltc) || ltc->cycle.confirming)) {
        return false;
    }
    const unsigned due = checks_out_of_turn(ltc);
    if (due != 0) {
        return !ltc->bleed.closed && (!ltc->cycle.confirming || (due & WIRE_CHECKS) != 0);
    }
    /* After trouble the next cycle has the chips to configure instead. */
    return has_two_turns(ltc) && (is_calm(ltc) || !ltc->cycle.troubled) && !is_of_wires(check_in_turn(ltc));
}

/* Whether the bleed switches must stay open for a conversion that is still to come in this cycle. */
static bool needs_open_switches(const bms_ltc_t *ltc)
{
    const uint8_t running = ltc->checks.running;
    if (ltc->checks.phase < READ && (is_of_wires(running) || running == BMS_LTC_CHECK_SUM)) {
        return true;
    }
    return ltc->checks.phase == BEGIN ||
           (has_two_turns(ltc) && !ltc->checks.is_second && check_in_turn(ltc) == BMS_LTC_CHECK_SUM);
}

/* `init` only wants to know how long a turn takes. The sum is kept apart: its bound has a turn to spare. */
static void conclude(bms_ltc_t *ltc, unsigned groups)
{
    const uint16_t taken_ms = (uint16_t)(ltc->cycle.now_ms - ltc->checks.began_ms);
    const unsigned check = ltc->checks.running;
    uint16_t *longest_ms = &ltc->longest_turn_ms[is_of_wires(check)           ? TURN_OF_WIRES
                                                 : check == BMS_LTC_CHECK_SUM ? TURN_OF_SUM
                                                                              : TURN_OF_OTHER];
    if (!is_dry(ltc)) {
        bms_ltc_conclude_check(ltc, groups);
    } else if (taken_ms > *longest_ms) {
        *longest_ms = taken_ms;
    }
}

/* Runs in two stages, before and after the bleed switches close. The first ends as soon as they may. */
bool bms_ltc_next_of_checks(bms_ltc_t *ltc)
{
    if (ltc->cycle.stage == STAGE_CHECK && (ltc->checks.phase == DONE || !needs_open_switches(ltc))) {
        return false;
    }
    const procedure_t run = bms_ltc_procedure(ltc);
    switch (ltc->checks.phase++) {
    case BEGIN:
        if (is_dry(ltc)) {
            ltc->checks.began_ms = (uint16_t)ltc->cycle.now_ms;
        }
        choose_check(ltc);
        break;
    case CLEAR:
        ltc->cycle.repeats = run.repeats;
        bms_ltc_await(ltc);
        bms_ltc_send(ltc, run.clear);
        break;
    case CONVERT:
        if (spreads(ltc) && ltc->checks.running == BMS_LTC_CHECK_SUM) {
            bms_ltc_aim_sum(ltc);
        }
        bms_ltc_convert_for_check(ltc, run.conversion, run.inputs);
        ltc->checks.phase = --ltc->cycle.repeats != 0 ? CONVERT : READ;
        break;
    case READ:
        bms_ltc_await(ltc);
        bms_ltc_read_check(ltc, run.groups);
        break;
    case CONCLUDE:
        conclude(ltc, run.groups);
        ltc->checks.is_second = has_another_turn(ltc);
        ltc->checks.phase = ltc->checks.is_second ? BEGIN : DONE;
        break;
    default:
        ltc->checks.phase = BEGIN;
        return false;
    }
    return true;
}

OUT_OF_LINE static uint32_t times(unsigned count, unsigned duration_ms)
{
    return (uint32_t)count * duration_ms;
}

/*
 * At worst a fault begins just after its check has, fails at the check's next turn, and is confirmed by the
 * repeat. The wires need two turns for that, since the direction alternates. Both are over in the next cycle,
 * and no multiplexer input or bleeding comes between.
 */
bms_status_t bms_ltc_prepare_checks(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused)
{
    const bms_ltc_config_t *config = config_of(ltc);
    bms_ltc_timing_t *timing = &ltc->timing;
    if (cycles == NULL) {
        return config->filter_nf <= MAX_FILTER_NF ? BMS_OK : REFUSE(refused, "ltc.filter_nf");
    }
    const unsigned wires_ms = ltc->longest_turn_ms[TURN_OF_WIRES] + 1U;
    const unsigned turn_ms = max_unsigned(wires_ms, ltc->longest_turn_ms[TURN_OF_OTHER] + 1U);
    const unsigned pull_ms = has_two_turns(ltc) ? cycles->plain_ms : 2U * cycles->plain_ms;
    const unsigned sum_ms = (unsigned)cycles->full_ms - cycles->plain_ms; /* Once in four pulls. */
    const uint32_t lateness_ms = bms_ceil_us_to_ms(bms_ltc_late_us(ltc, timing->busy_us));
    const uint32_t to_next_scan_ms =
        config->bleeding != NULL ? lateness_ms : bms_ceil_us_to_ms(bms_ltc_late_us(ltc, 0));
    const uint32_t confirming_ms =
        to_next_scan_ms + cycles->retries_ms + ltc->checks.stall_ms + (sum_ms + cycles->scan_ms);

    timing->startup_ms += times(STARTUP_TURNS, cycles->hurried_ms);
    timing->open_wire_ms = confirming_ms + times(PULLS_PER_DIRECTION, pull_ms) + times(3, wires_ms);
    timing->converter_ms = confirming_ms + times(PULLS_PER_CELL_TEST, pull_ms) + 2U * turn_ms;
    timing->any_check_ms =
        timing->converter_ms + times(PULLS_PER_ROTA - PULLS_PER_CELL_TEST, pull_ms) + times(3, sum_ms);
    if (timing->open_wire_ms + lateness_ms + ACTING_MS >
        or_default(config->open_wire_deadline_ms, DEFAULT_OPEN_WIRE_DEADLINE_MS)) {
        return REFUSE(refused, "ltc.open_wire_deadline_ms");
    }
    if (timing->converter_ms + lateness_ms + ACTING_MS >
        or_default(config->converter_deadline_ms, DEFAULT_CONVERTER_DEADLINE_MS)) {
        return REFUSE(refused, "ltc.converter_deadline_ms");
    }
    return BMS_OK;
}
