/* The [multiplexers] section. */
#include "pack/sections/sections.h"

#define MULTIPLEXERS "multiplexers"
#define USUAL_INPUTS 8
#define MOST_ADDRESSED 4 /* of the kinds that have two address pins */

static const choice_t KINDS[] = {[BMS_LTC_MUX_ADG728] = {"adg728", "BMS_LTC_MUX_ADG728"},
                                 {"ltc1380", "BMS_LTC_MUX_LTC1380"},
                                 {"i2c", "BMS_LTC_MUX_I2C"},
                                 {"spi", "BMS_LTC_MUX_SPI"},
                                 {"gpio", "BMS_LTC_MUX_GPIO"}};
static const form_t KIND = {.kind = FORM_CHOICE, CHOICES(KINDS)};

static const pack_key_t KEYS[] = {
    PLAIN_KEY("kind", plan.muxes.kind, KIND, "How they are switched.", .required = true,
              .sets = ANY_FAMILY "muxes.kind"),
    KEY("output_gpios", plan.muxes.outputs, WHOLES, 1, MOST_GPIOS, "The GPIO that each one drives.",
        .required = true, .sets = ANY_FAMILY "muxes.output_gpio",
        .rule = "must not be a GPIO that switches them: I2C takes GPIO4 and GPIO5, and SPI also GPIO3"),
    KEY("inputs", plan.muxes.inputs, WHOLES, 1, MOST_MUX_INPUTS,
        "The inputs in use: one number for all, or one for each.", .usual = "8",
        .sets = ANY_FAMILY "muxes.input_count", .rule = "is more than this kind can select"),
    KEY("addresses", plan.muxes.addresses, WHOLES, 0, 127, "Of each on I2C.", .usual = "0 1 2 3",
        .sets = ANY_FAMILY "muxes.address", .rule = "must be from 0 to 3 for this kind"),
    KEY("select_gpios", plan.muxes.select_mask, MASK, 1, MOST_GPIOS, "For `gpio`: the select lines.",
        .sets = ANY_FAMILY "muxes.select_mask",
        .rule = "is needed with kind = gpio and only there, on GPIOs that have no other job"),
    KEY("codes", plan.muxes.codes, WHOLES, 0, 255,
        "For `i2c` and `spi`: the byte for each input, then the byte that opens all.",
        .sets = ANY_FAMILY "muxes.codes", .rule = "is needed with kind = i2c"),
    CHIPS_KEY("inputs_per_scan", mux_inputs_per_scan, WHOLE, 1, 32,
              "More speeds up temperatures and slows cells.", .usual = "the driver's"),
    CHIPS_KEY("settle_us", mux_settle_us, WHOLE, 1, 60000, "From switching to converting.", .usual = "750"),
    CHIPS_KEY("tolerance_V", mux_tolerance_mv, V_TO_MV, 0.001, 5,
              "An output that moves by more than this has not settled.", .usual = "0.01"),
    {0},
};

const section_t SECTION_MULTIPLEXERS = {.name = MULTIPLEXERS,
                                        .help =
                                            "Multiplexers of thermistors, the same on every monitor chip.",
                                        .keys = KEYS};

static bool check_lists(description_t *d, int gpio_count)
{
    const size_t count = d->plan.muxes.outputs.count;
    const size_t most = d->plan.muxes.kind < BMS_LTC_MUX_I2C ? MOST_ADDRESSED : MOST_MUXES;
    if (count > most) {
        REJECT(d, MULTIPLEXERS, "output_gpios", "one chip takes at most %zu of these", most);
    }
    for (size_t i = 0; i < count; i++) {
        if (d->plan.muxes.outputs.values[i] > gpio_count) {
            REJECT(d, MULTIPLEXERS, "output_gpios", "the chip has %d GPIOs", gpio_count);
        }
    }
    if (d->plan.muxes.inputs.count > 1 && d->plan.muxes.inputs.count != count) {
        REJECT(d, MULTIPLEXERS, "inputs", "needs one number, or one for each of output_gpios");
    }
    if (d->plan.muxes.addresses.count != 0 && d->plan.muxes.addresses.count != count) {
        REJECT(d, MULTIPLEXERS, "addresses", "needs one for each of output_gpios");
    }
    return !settings_failed(d->settings);
}

static void build_codes(description_t *d, size_t mux)
{
    const list_t *codes = &d->plan.muxes.codes;
    if (codes->count != d->muxes[mux].input_count + 1U) {
        REJECT(d, MULTIPLEXERS, "codes", "needs one for each input, and one more that opens all");
    } else if (mux == 0) {
        for (size_t i = 0; i < codes->count; i++) {
            SET_AS(d, mux_codes[i], HEX, codes->values[i]);
        }
        SET_ARRAY(d, muxes[mux].codes, OBJECT_CONSTANT, uint8_t, mux_codes, codes->count);
    } else {
        SET_TEXT(d, muxes[mux].codes, d->mux_codes, "mux_codes");
    }
    d->unsimulated = "multiplexers with codes of their own";
}

static void build_one(description_t *d, size_t i)
{
    const list_t *inputs = &d->plan.muxes.inputs;
    const double usual_address = d->plan.muxes.kind <= BMS_LTC_MUX_I2C ? (double)i : 0;

    SET_AS(d, muxes[i].kind, KIND, d->plan.muxes.kind);
    SET(d, muxes[i].address,
        d->plan.muxes.addresses.count != 0 ? d->plan.muxes.addresses.values[i] : usual_address);
    SET(d, muxes[i].output_gpio, d->plan.muxes.outputs.values[i]);
    SET(d, muxes[i].input_count, inputs->count != 0 ? inputs->values[i % inputs->count] : USUAL_INPUTS);
    SET_AS(d, muxes[i].select_mask, MASK, d->plan.muxes.select_mask);
    if (d->plan.muxes.codes.count != 0) {
        build_codes(d, i);
    }
}

static void simulate(description_t *d, size_t count)
{
    static const struct {
        bms_sim_mux_kind_t kind;
        const char *in_c;
    } SIMULATED[] = {
        [BMS_LTC_MUX_ADG728] = {BMS_SIM_ADG728, "BMS_SIM_ADG728"},
        [BMS_LTC_MUX_LTC1380] = {BMS_SIM_LTC1380, "BMS_SIM_LTC1380"},
        [BMS_LTC_MUX_SPI] = {BMS_SIM_SPI_MUX, "BMS_SIM_SPI_MUX"},
        [BMS_LTC_MUX_GPIO] = {BMS_SIM_GPIO_MUX, "BMS_SIM_GPIO_MUX"},
    };
    if (d->plan.muxes.kind == BMS_LTC_MUX_I2C || d->plan.muxes.codes.count != 0) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        const bms_ltc_mux_t *mux = &d->muxes[i];
        SET_TEXT(d, sim_muxes[i].kind, SIMULATED[mux->kind].kind, "%s", SIMULATED[mux->kind].in_c);
        SET(d, sim_muxes[i].address, mux->address);
        SET(d, sim_muxes[i].output_gpio, mux->output_gpio);
        SET(d, sim_muxes[i].input_count, mux->input_count);
        SET_AS(d, sim_muxes[i].select_mask, MASK, mux->select_mask);
    }
    SET_ARRAY(d, rig.world.ltc.muxes, OBJECT_BOARD, bms_sim_mux_config_t, sim_muxes, count);
    SET_TEXT(d, rig.world.ltc.mux_count, (uint8_t)count, "BMS_COUNT(sim_muxes)");
}

unsigned build_multiplexers(description_t *d, int gpio_count)
{
    const size_t count = d->plan.muxes.outputs.count;
    unsigned sensors = 0;
    if (!section_is_on(d, MULTIPLEXERS) || !check_lists(d, gpio_count)) {
        return 0;
    }
    for (size_t i = 0; i < count; i++) {
        build_one(d, i);
        sensors += d->muxes[i].input_count;
    }
    SET_ARRAY(d, plan.chips.muxes, OBJECT_CONSTANT, bms_ltc_mux_t, muxes, count);
    SET_TEXT(d, plan.chips.mux_count, (uint8_t)count, "BMS_COUNT(muxes)");
    simulate(d, count);
    return sensors;
}
