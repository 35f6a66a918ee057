/* The closing sequence of a pack with precharge, and what the link voltage says about its contactors. */
#include <string.h>

#include "bms/units.h"

#include "../../hal/arith.h"
#include "../../hal/config_of.h"
#include "../../hal/refuse.h"
#include "distinct_pins.h"
#include "switching.h"

#define POSITIVE (1U << BMS_CONTACTOR_POSITIVE)
#define NEGATIVE (1U << BMS_CONTACTOR_NEGATIVE)
#define PRECHARGE (1U << BMS_CONTACTOR_PRECHARGE)

/* How long the link may be unknown, or apart from a connected pack: it outlasts a scan of the cells. */
#define LINK_PATIENCE_MS 250U

/* The longest that a sum of the cells is used again. */
#define SUM_KEPT_MS 25U

/* In the order of the sequence. */
typedef enum {
    STAGE_OPEN,
    STAGE_TEST_NEGATIVE, /* The precharge relay alone: the link rises only through a welded negative. */
    STAGE_RELEASE,       /* Lets the precharge relay open before the negative closes. */
    STAGE_TEST_POSITIVE, /* The negative alone: the link rises only through a weld in the other pole. */
    STAGE_PRECHARGE,
    STAGE_OVERLAP,
    STAGE_CONNECTED,
} stage_t;

static const uint8_t CLOSED_IN_STAGE[] ROM = {
    [STAGE_TEST_NEGATIVE] = PRECHARGE,        [STAGE_TEST_POSITIVE] = NEGATIVE,
    [STAGE_PRECHARGE] = NEGATIVE | PRECHARGE, [STAGE_OVERLAP] = NEGATIVE | PRECHARGE | POSITIVE,
    [STAGE_CONNECTED] = NEGATIVE | POSITIVE,
};

/* One step's view of the link. */
typedef struct {
    bms_protection_t *protection;
    uint32_t now_ms;
    uint32_t stage_ms; /* From the start of the stage to the sampling of the link. */
    int32_t link_mv;
    int32_t pack_mv;
    bool settled; /* The contactors have had time to move, and those with feedback have. */
} view_t;

static void find_bank(bms_bank_t *bank, bms_contactors_t *contactors)
{
    const bms_contactors_config_t *config = contactors->config;
    bank->configs[BMS_CONTACTOR_POSITIVE] = &config->positive;
    bank->configs[BMS_CONTACTOR_NEGATIVE] = &config->negative;
    bank->configs[BMS_CONTACTOR_PRECHARGE] = &config->precharge;
    bank->switches = contactors->switches;
    bank->hal = contactors->hal;
    bank->wishes = contactors->wishes;
    bank->settle_ms = settle_or_default(config->settle_ms);
}

/* A precharge relay on the pin of the positive contactor, for one, would close that onto an empty link. */
static bms_status_t check_pins(const bms_contactors_config_t *config, const char **refused)
{
    static const char names[] ROM = "contactors.positive\0contactors.precharge\0contactors.negative\0"
                                    "contactors.positive.feedback_pin\0contactors.precharge.feedback_pin\0"
                                    "contactors.negative.feedback_pin\0contactors.interlock_pin\0";
    const bms_pin_t pins[] = {config->positive.pin,           config->precharge.pin,
                              config->negative.pin,           config->positive.feedback_pin,
                              config->precharge.feedback_pin, config->negative.feedback_pin,
                              config->interlock_pin};
    const size_t bad = first_bad_pin(pins, BMS_COUNT(pins), config->negative.feedback_pin != 0 ? 3 : 2);
    return bad < BMS_COUNT(pins) ? refuse_field(refused, bms_rom_name(names, (unsigned)bad)) : BMS_OK;
}

static bms_status_t check_config(const bms_contactors_config_t *config, const char **refused)
{
    const bms_status_t status = check_pins(config, refused);
    if (status != BMS_OK) {
        return status;
    }
    if (config->settle_ms > MAX_SWITCH_TIME_MS) {
        return REFUSE(refused, "contactors.settle_ms");
    }
    if (config->precharge_max_ms <= settle_or_default(config->settle_ms) ||
        config->precharge_max_ms > MAX_SWITCH_TIME_MS) {
        return REFUSE(refused, "contactors.precharge_max_ms");
    }
    if (config->precharge_min_ms >= config->precharge_max_ms) {
        return REFUSE(refused, "contactors.precharge_min_ms");
    }
    if (config->precharge_cpct != 0 &&
        (config->precharge_cpct < BMS_CPCT(80) || config->precharge_cpct > BMS_CPCT(99))) {
        return REFUSE(refused, "contactors.precharge_cpct");
    }
    return config->discharge_ms > MAX_SWITCH_TIME_MS ? REFUSE(refused, "contactors.discharge_ms") : BMS_OK;
}

bms_status_t bms_contactors_init(bms_contactors_t *contactors, const bms_contactors_config_t *config,
                                 const bms_hal_t *hal, const char **refused)
{
    bms_bank_t bank;
    memset(contactors, 0, sizeof *contactors);
    contactors->config = config;
    contactors->hal = hal;
    find_bank(&bank, contactors);
    const bms_status_t status = bms_bank_init(&bank, refused);
    if (status != BMS_OK) {
        return status;
    }
    if (config->interlock_pin != 0 && hal->pin_read == NULL) {
        return REFUSE(refused, "hal.pin_read");
    }
    return check_config(config, refused);
}

static void enter(bms_contactors_t *contactors, stage_t stage, uint32_t now_ms)
{
    contactors->stage = (uint8_t)stage;
    contactors->entered_ms = now_ms;
    contactors->expected_ms = now_ms;
}

APART static void open_all(bms_contactors_t *contactors, uint32_t now_ms)
{
    if (contactors->stage != STAGE_OPEN) {
        enter(contactors, STAGE_OPEN, now_ms);
    }
}

static bool is_within(const view_t *view, int32_t gap_mv)
{
    return view->link_mv >= view->pack_mv - gap_mv && view->link_mv <= view->pack_mv + gap_mv;
}

static bool is_precharged(const bms_contactors_config_t *config, const view_t *view)
{
    const int32_t gap_cpct =
        BMS_CPCT(100) - (config->precharge_cpct != 0 ? config->precharge_cpct : BMS_CPCT(95));
    return is_within(view, view->pack_mv / 100 * gap_cpct / 100);
}

static bool is_empty(int32_t link_mv, const view_t *view)
{
    return link_mv < view->pack_mv / 4;
}

static bool has_risen(const bms_contactors_t *contactors, const view_t *view)
{
    return view->link_mv - view->pack_mv / 16 > contactors->start_mv;
}

/* Whether the link has failed an expectation for `patience_ms`. */
static bool has_failed(bms_contactors_t *contactors, const view_t *view, bool expected, uint32_t patience_ms)
{
    if (expected) {
        contactors->expected_ms = view->now_ms;
    }
    return !expected && view->now_ms - contactors->expected_ms >= patience_ms;
}

static stage_t judge_open(bms_contactors_t *contactors, const view_t *view, bool wanted)
{
    const bms_contactors_config_t *config = contactors->config;
    const bool discharged = config->discharge_ms == 0 || is_empty(view->link_mv, view);
    if (has_failed(contactors, view, discharged, config->discharge_ms)) {
        bms_protection_raise(view->protection, BMS_FAULT_CONTACTOR_WELDED, BMS_CONTACTOR_POSITIVE);
    }
    if (!wanted || !discharged || !view->settled || contactors->cooling) {
        return STAGE_OPEN;
    }
    if (config->negative.pin == 0) {
        return STAGE_PRECHARGE;
    }
    return config->negative.feedback_pin == 0 ? STAGE_TEST_NEGATIVE : STAGE_TEST_POSITIVE;
}

/* In a tenth of the longest precharge, a weld takes an empty link a quarter of the way. */
static bool passes_weld_test(const bms_contactors_t *contactors, const view_t *view)
{
    const bms_contactors_config_t *config = contactors->config;
    bms_contactor_t suspect = BMS_CONTACTOR_NEGATIVE;
    if (contactors->stage == STAGE_TEST_POSITIVE) {
        if (config->positive.feedback_pin != 0 && config->precharge.feedback_pin != 0) {
            return view->settled;
        }
        suspect = is_precharged(config, view) ? BMS_CONTACTOR_POSITIVE : BMS_CONTACTOR_PRECHARGE;
    }
    /* A reading that is averaged passes through the middle on its way up, which would blame the wrong one. */
    if (has_risen(contactors, view) && (view->settled || suspect != BMS_CONTACTOR_PRECHARGE)) {
        bms_protection_raise(view->protection, BMS_FAULT_CONTACTOR_WELDED, (uint16_t)suspect);
    }
    return view->settled &&
           view->stage_ms >= settle_or_default(config->settle_ms) + config->precharge_max_ms / 10U;
}

/* A link that has not moved at all blames a contactor, unless feedback shows that both have closed. */
static void blame_slow_precharge(const bms_contactors_t *contactors, const view_t *view)
{
    const bms_contactors_config_t *config = contactors->config;
    const bool still = is_empty(view->link_mv, view) && !has_risen(contactors, view);
    if (still && config->precharge.feedback_pin == 0) {
        bms_protection_raise(view->protection, BMS_FAULT_CONTACTOR_STUCK_OPEN, BMS_CONTACTOR_PRECHARGE);
    } else if (still && config->negative.pin != 0 && config->negative.feedback_pin == 0) {
        bms_protection_raise(view->protection, BMS_FAULT_CONTACTOR_STUCK_OPEN, BMS_CONTACTOR_NEGATIVE);
    } else {
        bms_protection_raise(view->protection, BMS_FAULT_PRECHARGE_SLOW, BMS_CONTACTOR_PRECHARGE);
    }
}

APART static bool has_precharged(bms_contactors_t *contactors, const view_t *view)
{
    const bms_contactors_config_t *config = contactors->config;
    if (!is_precharged(config, view)) {
        if (view->stage_ms >= config->precharge_max_ms) {
            blame_slow_precharge(contactors, view);
        }
        return false;
    }
    /* A charger has far less capacitance than the inverter that the minimum is meant for. */
    if (view->stage_ms < config->precharge_min_ms && contactors->target == BMS_MODE_DRIVE &&
        is_empty(contactors->start_mv, view)) {
        bms_protection_raise(view->protection, BMS_FAULT_PRECHARGE_FAST, BMS_CONTACTOR_PRECHARGE);
        return false;
    }
    if (view->settled) {
        contactors->precharge_ms = saturate_u16(view->stage_ms);
    }
    return view->settled;
}

static stage_t next_stage(bms_contactors_t *contactors, const view_t *view, bool wanted)
{
    const stage_t stage = (stage_t)contactors->stage;
    bool over = view->settled;
    switch (stage) {
    case STAGE_OPEN:
        return judge_open(contactors, view, wanted);
    case STAGE_TEST_NEGATIVE:
    case STAGE_TEST_POSITIVE:
        over = passes_weld_test(contactors, view);
        break;
    case STAGE_PRECHARGE:
        over = has_precharged(contactors, view);
        break;
    case STAGE_CONNECTED:
        if (has_failed(contactors, view, is_within(view, view->pack_mv / 8), LINK_PATIENCE_MS)) {
            bms_protection_raise(view->protection, BMS_FAULT_CONTACTOR_STUCK_OPEN, BMS_CONTACTOR_POSITIVE);
        }
        return stage;
    default:
        break;
    }
    return over ? (stage_t)(stage + 1) : stage;
}

/* To add up a long string is most of a step's work, so the sum is kept until there are new readings. */
static bool find_pack_mv(bms_contactors_t *contactors, view_t *view, const bms_snapshot_t *snapshot)
{
    const uint8_t updates = bms_snapshot_updates(snapshot, BMS_CELL_UV);
    if (layout_of(snapshot)->cell_count == 0 || updates != contactors->summed_updates ||
        view->now_ms - contactors->summed_ms >= SUM_KEPT_MS) {
        contactors->summed = bms_snapshot_pack_mv(snapshot, &contactors->summed_mv) == BMS_OK;
        contactors->summed_ms = view->now_ms;
        contactors->summed_updates = updates;
    }
    view->pack_mv = contactors->summed_mv;
    return contactors->summed;
}

/* Returns whether the link and the pack voltage are both known. */
static bool look(bms_contactors_t *contactors, view_t *view, const bms_snapshot_t *snapshot, bool wanted)
{
    const bool measured = bms_snapshot_get(snapshot, BMS_LINK_MV, 0, &view->link_mv) == BMS_OK;
    if (measured || !wanted || view->protection->startup_left_ms != 0) {
        contactors->measured_ms = view->now_ms;
    } else if (view->now_ms - contactors->measured_ms >= LINK_PATIENCE_MS) {
        bms_protection_raise(view->protection, BMS_FAULT_SENSOR, 0);
    }
    if (!measured || !find_pack_mv(contactors, view, snapshot)) {
        if (contactors->stage == STAGE_OPEN) {
            contactors->expected_ms = view->now_ms;
        }
        return false;
    }
    const uint32_t elapsed_ms = view->now_ms - contactors->entered_ms;
    view->stage_ms = elapsed_ms - min_u32(elapsed_ms, bms_snapshot_age_ms(snapshot, BMS_LINK_MV, 0));
    view->settled = view->settled && view->stage_ms >= settle_or_default(contactors->config->settle_ms);
    return true;
}

static bool is_interlock_open(const bms_contactors_t *contactors)
{
    bool closed;
    return bms_hal_get_pin(contactors->hal, contactors->config->interlock_pin, &closed) != BMS_ERR_NO_DATA &&
           !closed;
}

static void track_heat(bms_contactors_t *contactors, uint32_t now_ms)
{
    if (contactors->switches[BMS_CONTACTOR_PRECHARGE].on) {
        contactors->heated_ms = now_ms;
        contactors->cooling = true;
    } else if ((now_ms - contactors->heated_ms) / 1000U >= contactors->config->cooldown_s) {
        contactors->cooling = false;
    }
}

void bms_contactors_step(bms_contactors_t *contactors, bms_protection_t *protection,
                         const bms_snapshot_t *snapshot, bms_mode_t requested)
{
    view_t view = {.protection = protection, .now_ms = snapshot->now_ms};
    bms_bank_t bank;

    find_bank(&bank, contactors);
    track_heat(contactors, view.now_ms);
    contactors->interlock_open = is_interlock_open(contactors);
    view.settled = bms_bank_check(&bank, protection, (uint16_t)view.now_ms);
    /* What a precharge takes from a cell that is too low is bounded, and is the only way to its charger. */
    const bool connected = contactors->stage >= STAGE_OVERLAP;
    const bool wanted = bms_permit_step(&contactors->permit, protection, snapshot, requested, connected) &&
                        !contactors->interlock_open;
    if (!wanted || requested != contactors->target) {
        open_all(contactors, view.now_ms);
    }
    contactors->target = requested;

    if (look(contactors, &view, snapshot, wanted)) {
        const stage_t next = next_stage(contactors, &view, wanted);
        if (next != contactors->stage && protection->latched == 0) {
            enter(contactors, next, view.now_ms);
            contactors->start_mv = view.link_mv;
        }
    }
    bms_bank_drive(&bank, protection, rom_u8(&CLOSED_IN_STAGE[contactors->stage]), (uint16_t)view.now_ms);
    if (protection->latched != 0) {
        open_all(contactors, view.now_ms);
    }

    if (contactors->stage == STAGE_OPEN) {
        contactors->mode = bms_open_mode(protection, requested);
    } else {
        contactors->mode = contactors->stage == STAGE_CONNECTED ? requested : BMS_MODE_PRECHARGE;
    }
}

void bms_contactors_trip(bms_contactors_t *contactors, uint32_t now_ms)
{
    bms_bank_t bank;
    find_bank(&bank, contactors);
    (void)bms_bank_write(&bank, 0, (uint16_t)now_ms); /* The next step tries again. */
    open_all(contactors, now_ms);
    contactors->mode = BMS_MODE_FAULT;
}
