/* The [guard] section: protections beyond the limits. */
#include "pack/sections/sections.h"

#define SURGE_RULE "a sustained current needs a higher surge and its time, and each needs a current sensor"

/* clang-format off */
#define OVERCURRENT_KEYS(way) \
    KEY(#way "_instant_A", guard.way.instant_ma, A_TO_MA, 0, 2000, "One reading above this trips.", \
        .rule = SURGE_RULE), \
    KEY(#way "_sustained_A", guard.way.sustained_ma, A_TO_MA, 0, 2000, \
        "The current that may flow for ever. Above it a heat builds up.", .rule = SURGE_RULE), \
    KEY(#way "_surge_A", guard.way.surge_ma, A_TO_MA, 0, 2000, "From cold, this current trips ...", \
        .rule = SURGE_RULE), \
    KEY(#way "_surge_s", guard.way.surge_ms, TIMES_1000, 0, 600, "... after this long.", .rule = SURGE_RULE)
/* clang-format on */

static const pack_key_t KEYS[] = {
    OVERCURRENT_KEYS(discharge),
    OVERCURRENT_KEYS(charge),
    KEY("spread_V", guard.spread_uv, V_TO_UV, 0.01, 5, "Cells further apart than this for 5 s trip.",
        .rule = "needs the voltage of each cell"),
    KEY("mismatch_V", guard.mismatch_mv, V_TO_MV, 0.001, 1000,
        "So does a pack voltage this far from the sum of the cells.",
        .rule = "needs each cell's voltage, and a [voltage] or [can_voltage]"),
    KEY("sinking_V", guard.sinking_uv, V_TO_UV, 0.01, 5,
        "So does a cell that sinks this much further than another at rest.",
        .rule = "needs the voltage of each cell, and a current sensor"),
    KEY("rise_C_per_min", guard.rise_cdeg_per_min, C_TO_CDEG, 0.01, 300,
        "So does a sensor that warms faster than this.", .rule = "needs a temperature"),
    PLAIN_KEY("insulation_pin", guard.insulation_pin, PIN,
              "An input that is active while the insulation is good."),
    KEY("insulation_startup_ms", guard.insulation_startup_ms, WHOLE, 1, 60000,
        "The time that its monitor has to first report.", .usual = "5000"),
    {0},
};

static void build(description_t *d, const instance_t *instance)
{
    const size_t count =
        BMS_GUARD_MEMORY((size_t)d->pack.snapshot.cell_count, d->pack.snapshot.temperature_count);
    if (!instance->on) {
        return;
    }
    /* A log is played without the switches, so the cells are never known to be at rest. */
    if (d->options.use == USE_LOG) {
        SET(d, guard.sinking_uv, 0);
    }
    if (count != 0 && (d->guard.sinking_uv != 0 || d->guard.rise_cdeg_per_min != 0)) {
        SET_MEMORY(d, guard.memory, int32_t, "guard_memory", count,
                   "BMS_GUARD_MEMORY($_CELLS, $_TEMPERATURES)");
        SET_TEXT(d, guard.memory_count, (uint16_t)count, "BMS_COUNT(guard_memory)");
    }
    if (d->guard.insulation_pin != 0) {
        simulate_input_pin(d, d->guard.insulation_pin, true);
    }
    (void)ADD_PART(d, guard);
}

const section_t SECTION_GUARD = {
    .name = "guard",
    .help = "Further protections, each off unless it is stated. Currents are positive here.",
    .keys = KEYS,
    .build = build};
