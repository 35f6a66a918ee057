/* The [balancing], [supply] and [charger] sections. */
#include "pack/sections/sections.h"

enum { BY_VOLTAGE, BY_SOC };
enum { ELCON, OWN_PROTOCOL };

/* The simulated charger could give more than the pack may take. */
#define CHARGER_V_PER_CELL 4.5
#define CHARGER_HEADROOM 2

#define WITHIN_CELL_LIMITS "must lie between the cell limits, and not on one"

static const choice_t POLICY_WORDS[] = {{"voltage", ""}, {"soc", ""}};
static const form_t POLICY = {.kind = FORM_CHOICE, CHOICES(POLICY_WORDS)};
static const form_t BLEEDING_MODES = {.kind = FORM_CHOICES, .macro = "BMS_MODE_BIT", CHOICES(MODES)};

static const pack_key_t BALANCING_KEYS[] = {
    PLAIN_KEY("policy", plan.balance_by, POLICY, "`soc` needs `estimator.cell_soc`.", .usual = "voltage"),
    KEY("floor_V", balancing.floor_uv, V_TO_UV, 0, 5, "No cell is bled at or below this.", .required = true,
        .rule = WITHIN_CELL_LIMITS),
    KEY("delta_V", balancing.delta_uv, V_TO_UV, 0, 5, "A cell more than this above the lowest is bled.",
        .usual = "0.01"),
    KEY("top_V", balancing.top_uv, V_TO_UV, 0, 5, "Once a cell is above this, `top_delta_V` holds instead.",
        .rule = "must lie between floor_V and limits.cell_max_V"),
    KEY("top_delta_V", balancing.top_delta_uv, V_TO_UV, 0, 5, "The tighter difference of that last phase.",
        .usual = "0.005"),
    KEY("soc_delta_percent", plan.soc_delta_cpct, PERCENT_TO_CPCT, 0.01, 50,
        "The difference for the policy `soc`.", .fallback = 1, .sets = "balancing.soc_delta_cpct"),
    KEY("period_ms", balancing.period_ms, WHOLE, 1, 30000, "Between decisions.", .usual = "2000",
        .rule = "must be longer than finding an open wire takes"),
    KEY("duty_percent", balancing.duty_cpct, PERCENT_TO_CPCT, 1, 100,
        "The share of each period in which to bleed.", .usual = "50"),
    KEY("die_max_C", balancing.die_max_cdeg, C_TO_CDEG, 1, 140, "No cell is picked on a hotter chip.",
        .usual = "85"),
    KEY("max_switches", balancing.max_switches, WHOLE, 1, 18, "Closed at once on one chip.", .usual = "all"),
    PLAIN_KEY("modes", balancing.modes, BLEEDING_MODES, "When to balance.", .usual = "charge",
              .rule = "may hold standby, drive and charge"),
    PLAIN_KEY("no_neighbours", balancing.no_neighbours, FLAG, "Never bleed two adjacent cells at once."),
    PLAIN_KEY("bleed_overvoltage", balancing.bleed_overvoltage, FLAG,
              "While overvoltage is the only fault, bleed the cells that are too high."),
    CHIPS_KEY("bleed_ms", bleed_ms, WHOLE, 1, 1000, "The least time for which the switches close in a cycle.",
              .usual = "the driver's"),
    CHIPS_KEY("settle_us", bleed_settle_us, WHOLE, 1, 65535, "From opening them to converting cells.",
              .usual = "5000"),
    KEY("resistor_ohm", rig.world.ltc.bleed_ohm, NUMBER, 1, 1e4, "The bleed resistor.", .usual = "33"),
    {0},
};

static void build_balancing(description_t *d, const instance_t *instance)
{
    const bool while_driving = (d->balancing.modes & ~BMS_MODE_BIT(BMS_MODE_CHARGE)) != 0;
    if (instance->on && d->state.monitor == NULL) {
        REJECT(d, instance->name, "enabled", "balancing needs a [monitor]");
        return;
    }
    if (!instance->on || d->options.use == USE_LOG || (d->options.use == USE_DRIVING && !while_driving)) {
        return;
    }
    if (d->plan.balance_by == BY_SOC) {
        if (d->estimator.cells.differences == NULL) {
            REJECT(d, instance->name, "policy", "soc needs an [estimator] with cell_soc = yes");
        }
        SET_AS(d, balancing.soc_delta_cpct, PERCENT_TO_CPCT, d->plan.soc_delta_cpct);
    }
    d->chip->family->add_bleeding(d);
    refuse_untaken(d, &SECTION_BALANCING);
    SET_MEMORY(d, balancing.memory, uint8_t, "balancing_memory",
               BMS_BALANCING_BYTES((size_t)d->pack.snapshot.cell_count), "BMS_BALANCING_BYTES($_CELLS)");
    d->state.balancing = ADD_PART(d, balancing);
}

const section_t SECTION_BALANCING = {.name = "balancing",
                                     .help = "Passive balancing through the monitor chips.",
                                     .keys = BALANCING_KEYS,
                                     .build = build_balancing};

static const pack_key_t SUPPLY_KEYS[] = {
    KEY("current_A", plan.supply_a, NUMBER, 0.001, 2000, "What the simulated supply is set to.",
        .required = true),
    KEY("voltage_V", plan.supply_v, NUMBER, 0.1, 3000, "Likewise.", .usual = "full_V for each cell"),
    KEY("full_V", supply.full_uv, V_TO_UV, 0, 5, "A cell is full when it rests at this.", .required = true,
        .rule = WITHIN_CELL_LIMITS),
    KEY("pause_V", supply.pause_uv, V_TO_UV, 0, 5, "A cell at this pauses the charge.", .required = true,
        .rule = "must lie between full_V and limits.cell_max_V"),
    KEY("pause_delta_V", supply.pause_delta_uv, V_TO_UV, 0, 5, "So does one this far above the lowest."),
    KEY("pause_s", supply.pause_s, WHOLE, 1, 3600, "The length of a pause.", .usual = "60"),
    KEY("end_A", supply.end_ma, A_TO_MA, 0, 65,
        "Below this the current has died away. Leave it out without a sensor.",
        .rule = "must be left out of a pack that measures no current"),
    KEY("timeout_h", supply.timeout_s, H_TO_S, 0.001, 720, "The longest charge, balancing included.",
        .required = true),
    PLAIN_KEY("enable_pin", supply.enable_pin, PIN,
              "Active while the supply is to be on. A relay needs none.", .usual = "2 with contactors"),
    KEY("outage_s", supply.outage_s, WHOLE, 0, 65535,
        "How long to wait for a supply that has given nothing for 10 s."),
    {0},
};

static void build_supply(description_t *d, const instance_t *instance)
{
    if (instance->on && section_is_on(d, "charger")) {
        REJECT(d, "charger", "enabled",
               "a pack has a [supply] or a [charger], not both; give one `enabled = no`");
    }
    if (!instance->on || d->options.use != USE_WHOLE) {
        return;
    }
    /* Contactors are not opened for a pause, so there the supply has a switch of its own. */
    if (section_is_on(d, "contactors")) {
        default_pin(d, AT(d, supply.enable_pin), instance->name, "enable_pin", PIN_SUPPLY);
    }
    if (d->state.balancing != NULL) {
        SET_TEXT(d, supply.balancing, d->state.balancing, "&@_balancing");
    }
    d->state.supply = ADD_PART(d, supply);
    d->state.charge = &d->state.supply->charge;

    SET_AS(d, rig.power.enable_pin, PIN, d->supply.enable_pin);
    SET(d, rig.power.charger_a, d->plan.supply_a);
    SET(d, rig.power.charger_v,
        d->plan.supply_v != 0 ? d->plan.supply_v : 1e-6 * d->supply.full_uv * d->rig.world.cells.count);
}

const section_t SECTION_SUPPLY = {.name = "supply",
                                  .help = "Charging from a plain CC-CV supply.",
                                  .keys = SUPPLY_KEYS,
                                  .build = build_supply};

static const choice_t PROTOCOL_WORDS[] = {{"elcon", ""}, {"own", ""}};
static const form_t PROTOCOL = {.kind = FORM_CHOICE, CHOICES(PROTOCOL_WORDS)};

static const pack_key_t CHARGER_KEYS[] = {
    KEY("current_A", charger.current_ma, A_TO_MA, 0.1, 2000, "The constant current.", .required = true,
        .rule = "must not exceed limits.current_max_A"),
    KEY("cell_V", charger.cell_uv, V_TO_UV, 0, 5, "The highest cell ends at this.", .required = true,
        .rule = WITHIN_CELL_LIMITS),
    KEY("end_A", charger.end_ma, A_TO_MA, 0.001, 2000, "The current at which the charge ends.",
        .usual = "a twentieth", .rule = "must be below current_A"),
    KEY("timeout_h", charger.timeout_s, H_TO_S, 0.001, 720, "The longest charge, balancing included.",
        .required = true),
    KEY("derating_C", charger.derate_cdeg, C_TO_CDEG, 0.01, 100,
        "The current falls to 0 over this band at each end of the window.", .usual = "10"),
    KEY("silence_ms", charger.silence_ms, WHOLE, 1, 60000, "The longest time without a good report.",
        .usual = "5000"),
    KEY("outage_s", charger.outage_s, WHOLE, 0, 65535,
        "After that, how long to wait for the mains to return."),
    KEY("response_s", charger.response_s, WHOLE, 1, 255,
        "The longest that the charger takes to follow a command.", .usual = "2"),
    KEY("low_cell_V", charger.low_cell_uv, V_TO_UV, 0.1, 5,
        "While a cell is below this, the current is a tenth.", .rule = "must be below cell_V"),
    PLAIN_KEY("protocol", plan.charger_protocol, PROTOCOL, "With `own`, your code talks to the charger.",
              .usual = "elcon"),
    KEY("address", elcon.address, HEX, 1, 255, "Of an Elcon or TC charger.", .usual = "0xE5"),
    KEY("bus", elcon.bus, WHOLE, 0, BMS_CAN_BUSES - 1, "Its CAN bus.", .usual = "0"),
    KEY("period_ms", elcon.period_ms, WHOLE, 50, 2000, "Between commands to it.", .usual = "1000"),
    {0},
};

static void build_charger(description_t *d, const instance_t *instance)
{
    if (!instance->on || d->options.use != USE_WHOLE) {
        return;
    }
    if (d->state.balancing != NULL) {
        SET_TEXT(d, charger.balancing, d->state.balancing, "&@_balancing");
    }
    bms_charger_t *charger = ADD_PART(d, charger);
    d->state.charge = &charger->charge;
    if (d->plan.charger_protocol == ELCON) {
        SET_TEXT(d, elcon.charger, charger, "&@_charger");
        (void)ADD_PART(d, elcon);
    }
    if (d->plan.charger_protocol != ELCON ||
        (d->elcon.address != 0 && d->elcon.address != BMS_ELCON_ADDRESS)) {
        d->unsimulated = "a charger other than an Elcon at its usual address";
    }
    SET(d, rig.power.charger_v, CHARGER_V_PER_CELL * d->rig.world.cells.count);
    SET(d, rig.power.charger_a, CHARGER_HEADROOM * d->charger.current_ma / 1e3);
    SET_AS(d, rig.power.set_points, FLAG, true);
    SET(d, rig.power.elcon_bus, d->elcon.bus);
    SET_AS(d, rig.power.elcon, FLAG, d->plan.charger_protocol == ELCON);
}

const section_t SECTION_CHARGER = {.name = "charger",
                                   .help = "Charging from a charger that takes set points.",
                                   .keys = CHARGER_KEYS,
                                   .build = build_charger};
