/* The sections for frames to send: [motor_controller], and [can_output] with its [can_signal] sections. */
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "pack/sections/can_sections.h"

#define NOT_IN_THE_PACK "asks for a reading or an estimate that the pack does not have"
#define CONTENT(name, word) [BMS_SEND_##name] = {word, "BMS_SEND_" #name}

enum { CASCADIA, DTI, VESC };
enum { DTI_NODES = 32, DTI_EXTENDED_NODES = 256 };

const choice_t CAN_CONTENTS[BMS_SEND_CAPACITY_CPCT + 1] = {
    CONTENT(CONSTANT, "constant"),
    CONTENT(COUNTER, "counter"),
    CONTENT(DISCHARGE_LIMIT_MA, "discharge_limit_A"),
    CONTENT(CHARGE_LIMIT_MA, "charge_limit_A"),
    CONTENT(DISCHARGE_LIMIT_W, "discharge_limit_W"),
    CONTENT(CHARGE_LIMIT_W, "charge_limit_W"),
    CONTENT(MODE, "mode"),
    CONTENT(TRIPPED, "tripped"),
    CONTENT(MAY_DISCHARGE, "may_discharge"),
    CONTENT(MAY_CHARGE, "may_charge"),
    CONTENT(CHARGING, "charging"),
    CONTENT(BLEEDING, "bleeding"),
    CONTENT(CURRENT_MA, "current_A"),
    CONTENT(PACK_MV, "pack_V"),
    CONTENT(LINK_MV, "link_V"),
    CONTENT(CELL_MIN_UV, "cell_min_V"),
    CONTENT(CELL_MAX_UV, "cell_max_V"),
    CONTENT(TEMPERATURE_MIN_CDEG, "temperature_min_C"),
    CONTENT(TEMPERATURE_MAX_CDEG, "temperature_max_C"),
    CONTENT(SOC_CPCT, "soc_percent"),
    CONTENT(CAPACITY_CPCT, "capacity_percent"),
};

can_unit_t can_unit_of(bms_can_content_t quantity)
{
    switch (quantity) {
    case BMS_SEND_DISCHARGE_LIMIT_MA:
    case BMS_SEND_CHARGE_LIMIT_MA:
    case BMS_SEND_CURRENT_MA:
        return (can_unit_t){"A", 1e3};
    case BMS_SEND_DISCHARGE_LIMIT_W:
    case BMS_SEND_CHARGE_LIMIT_W:
        return (can_unit_t){"W", 1};
    case BMS_SEND_PACK_MV:
    case BMS_SEND_LINK_MV:
        return (can_unit_t){"V", 1e3};
    case BMS_SEND_CELL_MIN_UV:
    case BMS_SEND_CELL_MAX_UV:
        return (can_unit_t){"V", 1e6};
    case BMS_SEND_TEMPERATURE_MIN_CDEG:
    case BMS_SEND_TEMPERATURE_MAX_CDEG:
        return (can_unit_t){"degC", 1e2};
    case BMS_SEND_SOC_CPCT:
    case BMS_SEND_CAPACITY_CPCT:
        return (can_unit_t){"%", 1e2};
    default:
        return (can_unit_t){"", 1};
    }
}

static const choice_t HORIZON_WORDS[] = {
    {"2", "BMS_HORIZON_2_S"}, {"10", "BMS_HORIZON_10_S"}, {"30", "BMS_HORIZON_30_S"}};
static const choice_t KIND_WORDS[] = {[CASCADIA] = {"cascadia", ""}, {"dti", ""}, {"vesc", ""}};
static const form_t QUANTITY = {.kind = FORM_CHOICE, CHOICES(CAN_CONTENTS)};
static const form_t HORIZON = {.kind = FORM_CHOICE, CHOICES(HORIZON_WORDS)};
static const form_t KIND = {.kind = FORM_CHOICE, CHOICES(KIND_WORDS)};

/* What a hand-written frame and a motor controller's have in common. */
#define SENDING_KEYS                                                                                 \
    SLOT_KEY("bus", can_output, bus, WHOLE, 0, BMS_CAN_BUSES - 1, "The CAN bus.", .usual = "0"),     \
        SLOT_KEY("period_ms", can_output, period_ms, WHOLE, 2, 60000, "From one frame to the next.", \
                 .usual = "100"),                                                                    \
        SLOT_KEY("horizon_s", can_output, horizon, HORIZON, 0, 0,                                    \
                 "The time for which the limits must hold.", .usual = "2")

/* The library's own checks of one frame, beside the parts so far, so that a message can name its section. */
static const char *find_flaw(description_t *d, const bms_can_output_config_t *config)
{
    static const bms_estimate_t estimate; /* What the pack measures and estimates is checked later. */
    bms_pack_config_t so_far = d->pack;
    bms_can_output_t state;
    bms_sim_t *board = NULL;
    const char *refused = NULL;

    so_far.parts = d->parts;
    if (bms_sim_create(&board, &(bms_sim_config_t){0}, NULL) == BMS_OK) {
        bms_pack_t pack = {.config = &so_far, .hal = bms_sim_hal(board), .estimate = &estimate};
        if (bms_can_output_part.init(&state, config, &pack, &refused) == BMS_OK) {
            (void)bms_can_output_part.start(&state, &pack, &refused);
        }
    }
    bms_sim_destroy(board);
    return refused;
}

static bool sends_link(const bms_can_output_config_t *config)
{
    for (size_t i = 0; i < config->signal_count; i++) {
        if (config->signals[i].quantity == BMS_SEND_LINK_MV) {
            return true;
        }
    }
    return false;
}

/* `id_key` is the key that gave the identifier. */
static void add_frame(description_t *d, const char *section, const char *id_key, const char *name,
                      size_t slot)
{
    const bms_can_output_config_t *config = &d->can_output[slot];
    const char *flaw = find_flaw(d, config);
    if (flaw != NULL && strcmp(flaw, "can_output.period_ms") == 0) {
        REJECT(d, section, "period_ms", "must not be shorter than timing.call_interval_ms");
    } else if (flaw != NULL && !config->extended && config->id > LARGEST_STANDARD_ID) {
        REJECT(d, section, id_key, "gives identifier 0x%lX, which needs extended = yes",
               (unsigned long)config->id);
    } else if (flaw != NULL) {
        REJECT(d, section, id_key, "gives identifier 0x%lX, which another section uses on bus %u",
               (unsigned long)config->id, config->bus);
    } else if (d->options.use != USE_LOG || !sends_link(config)) { /* A log does not know the link. */
        (void)ADD_NAMED_PART(d, can_output, name, config);
    }
}

static const pack_key_t CONTROLLER_KEYS[] = {
    SLOT_KEY("kind", plan.motor_controllers, kind, KIND, 0, 0, "The make.", .required = true),
    SLOT_KEY("node", plan.motor_controllers, node, WHOLE, 0, 255,
             "Its number on the bus. A DTI or VESC needs it."),
    SLOT_KEY("extended", can_output, extended, FLAG, 0, 0, "A DTI is set to 29 bits."),
    SLOT_KEY("discharge_packet", plan.motor_controllers, discharge_packet, HEX, 0, 255,
             "A DTI's packet for the DC current limit.", .fallback = 0x0A),
    SLOT_KEY("charge_packet", plan.motor_controllers, charge_packet, HEX, 0, 255,
             "Its packet for the DC braking limit.", .fallback = 0x0B),
    SLOT_KEY("status_node", plan.motor_controllers, status_node, WHOLE, 0, 255,
             "Also sends VESCs the extreme cells, SOC and temperature, as this node.",
             .sets = "can_signal.quantity", .rule = NOT_IN_THE_PACK),
    SENDING_KEYS,
    SLOT_KEY("controllers", can_output, controllers, WHOLE, 1, 255, "The limits are divided by this.",
             .usual = "the number of these sections"),
    {0},
};

static unsigned count_controllers(const description_t *d)
{
    unsigned count = 0;
    for (unsigned index = 0; index < MOST_MOTOR_CONTROLLERS; index++) {
        instance_t instance;
        count += section_instance(d->settings, &SECTION_MOTOR_CONTROLLER, index, &instance) && instance.on;
    }
    return count;
}

/* A controller has two slots: that of its keys, and a second one with a copy of them. */
typedef struct {
    const instance_t *instance;
    bool is_second;
    const char *suffix, *id_key, *signals_in_c;
} ready_t;

static void add_ready_frame(description_t *d, const ready_t *ready, bms_can_output_config_t frame)
{
    const size_t first = ready->instance->slot;
    const size_t slot = first + (ready->is_second ? MOST_MOTOR_CONTROLLERS : 0);
    char *name = format_text("%s_%s", ready->instance->name, ready->suffix);

    if (ready->is_second) {
        copy_fields(d, AT(d, can_output[slot]), AT(d, can_output[first]));
    }
    SET_AS(d, can_output[slot].id, HEX, frame.id);
    SET_AS(d, can_output[slot].extended, FLAG, frame.extended);
    SET_TEXT(d, can_output[slot].signals, frame.signals, "%s", ready->signals_in_c);
    SET(d, can_output[slot].signal_count, frame.signal_count);
    add_frame(d, ready->instance->name, ready->id_key, name, slot);
    free(name);
}

static void add_dti(description_t *d, const instance_t *instance, const motor_controller_plan_t *plan)
{
    const bool extended = d->can_output[instance->slot].extended;
    const uint32_t nodes = extended ? DTI_EXTENDED_NODES : DTI_NODES;
    if (plan->node >= nodes) {
        REJECT(d, instance->name, "node", "must be below 32, unless extended = yes");
        return;
    }
    add_ready_frame(d, &(ready_t){instance, false, "discharge", "node", "&bms_dti_signals[0]"},
                    (bms_can_output_config_t){
                        BMS_DTI_DISCHARGE_LIMIT(plan->discharge_packet * nodes + plan->node, extended)});
    add_ready_frame(
        d, &(ready_t){instance, true, "charge", "charge_packet", "&bms_dti_signals[1]"},
        (bms_can_output_config_t){BMS_DTI_CHARGE_LIMIT(plan->charge_packet * nodes + plan->node, extended)});
}

static void refuse_keys_of_other_kinds(description_t *d, const char *section, int kind)
{
    static const struct {
        const char *key;
        unsigned kinds;
    } OWNERS[] = {{"node", 1U << DTI | 1U << VESC},
                  {"extended", 1U << DTI},
                  {"discharge_packet", 1U << DTI},
                  {"charge_packet", 1U << DTI},
                  {"status_node", 1U << VESC}};
    for (size_t i = 0; i < COUNT(OWNERS); i++) {
        if ((OWNERS[i].kinds >> kind & 1U) == 0 && is_stated(d, section, OWNERS[i].key)) {
            REJECT(d, section, OWNERS[i].key, "is not a setting of a %s", KIND_WORDS[kind].word);
        }
    }
}

static void build_controller(description_t *d, const instance_t *instance)
{
    const motor_controller_plan_t *plan = &d->plan.motor_controllers[instance->slot];
    if (!instance->on) {
        return;
    }
    refuse_keys_of_other_kinds(d, instance->name, plan->kind);
    if (!is_stated(d, instance->name, "controllers") && count_controllers(d) > 1) {
        SET(d, can_output[instance->slot].controllers, count_controllers(d));
    }
    if (plan->kind == CASCADIA) {
        add_ready_frame(d, &(ready_t){instance, false, "limits", "kind", "bms_cascadia_signals"},
                        (bms_can_output_config_t){BMS_CASCADIA_LIMITS});
        return;
    }
    need_key(d, instance->name, "node");
    if (plan->kind == DTI) {
        add_dti(d, instance, plan);
        return;
    }
    add_ready_frame(d, &(ready_t){instance, false, "limits", "node", "bms_vesc_limit_signals"},
                    (bms_can_output_config_t){BMS_VESC_LIMITS((uint32_t)plan->node)});
    if (is_stated(d, instance->name, "status_node")) {
        add_ready_frame(d, &(ready_t){instance, true, "status", "status_node", "bms_vesc_status_signals"},
                        (bms_can_output_config_t){BMS_VESC_STATUS((uint32_t)plan->status_node)});
    }
}

const section_t SECTION_MOTOR_CONTROLLER = {.name = "motor_controller",
                                            .help = "Sends a motor controller the pack's current limits.",
                                            .keys = CONTROLLER_KEYS,
                                            .most = MOST_MOTOR_CONTROLLERS,
                                            .build = build_controller};

static const pack_key_t SIGNAL_KEYS[] = {
    SLOT_KEY("frame", plan.can_signals, frame, WHOLE, 1, MOST_OWN_FRAMES,
             "1 for [can_output], 2 for [can_output_2] and so on.", .fallback = 1),
    SLOT_KEY("quantity", can_signal, quantity, QUANTITY, 0, 0, "What it carries.", .required = true,
             .rule = "this, another [can_signal] or a status_node " NOT_IN_THE_PACK),
    SLOT_KEY("signal", can_signal, value, SIGNAL, 0, 0, "Where it goes.", .required = true),
    SLOT_KEY("factor", plan.can_signals, scaling.factor, NUMBER, -1e6, 1e6,
             "The receiver takes each step for this much of the quantity's unit.", .fallback = 1,
             .sets = "can_signal.factor"),
    SLOT_KEY("offset", plan.can_signals, scaling.offset, NUMBER, -1e6, 1e6, "And adds this.",
             .sets = "can_signal.offset"),
    SLOT_KEY("inverted", can_signal, inverted, FLAG, 0, 0, "Negate the quantity first."),
    SLOT_KEY("code", can_signal, code, HEX, 0, UINT32_MAX,
             "The bits of a constant, or of an invalid reading.",
             .usual = "for a reading, all ones or the most negative number"),
    {0},
};

static void build_signal(description_t *d, const instance_t *instance)
{
    static const char *const SCALING_KEYS[] = {"factor", "offset", "inverted"};
    const size_t slot = instance->slot;
    const bms_can_content_t quantity = d->can_signal[slot].quantity;
    if (!instance->on) {
        return;
    }
    instance_t frame;
    if (!section_instance(d->settings, &SECTION_CAN_OUTPUT, d->plan.can_signals[slot].frame - 1U, &frame) ||
        !settings_has_section(d->settings, frame.name)) {
        REJECT(d, instance->name, "frame", "there is no [%s]", frame.name);
    }
    if (quantity == BMS_SEND_CONSTANT) {
        need_key(d, instance->name, "code");
    } else if (is_stated(d, instance->name, "code")) {
        SET_AS(d, can_signal[slot].has_fallback, FLAG, true);
    }
    if (quantity > BMS_SEND_COUNTER) {
        set_scaling(d, instance->name, &d->plan.can_signals[slot].scaling, can_unit_of(quantity).scale,
                    &(scaling_fields_t){AT(d, can_signal[slot].factor), AT(d, can_signal[slot].divisor),
                                        AT(d, can_signal[slot].offset)});
    }
    for (size_t i = 0; quantity <= BMS_SEND_COUNTER && i < COUNT(SCALING_KEYS); i++) {
        if (is_stated(d, instance->name, SCALING_KEYS[i])) {
            REJECT(d, instance->name, SCALING_KEYS[i], "a constant or a counter is not scaled");
        }
    }
}

const section_t SECTION_CAN_SIGNAL = {.name = "can_signal",
                                      .help =
                                          "A signal of a [can_output], as the receiver's DBC file has it.",
                                      .keys = SIGNAL_KEYS,
                                      .most = MOST_CAN_SIGNALS,
                                      .build = build_signal};

static const pack_key_t OUTPUT_KEYS[] = {
    SLOT_KEY("id", can_output, id, HEX, 0, 0x1FFFFFFF, "The frame's identifier.", .required = true),
    SLOT_KEY("extended", can_output, extended, FLAG, 0, 0, "It has 29 bits.", .usual = "above 0x7FF"),
    SLOT_KEY("bytes", can_output, size, WHOLE, 1, 8, "Its length.", .usual = "8"),
    SENDING_KEYS,
    SLOT_KEY("controllers", can_output, controllers, WHOLE, 1, 255, "The limits are divided by this.",
             .usual = "1"),
    {0},
};

/* Tried with each new signal, so a flaw of a signal is the last one's. */
static void check_last_signal(description_t *d, const char *section, const bms_can_output_config_t *config)
{
    static const struct {
        const char *field, *key, *rule;
    } FLAWS[] = {
        {"can_signal.value", "signal",
         "must lie within the frame, apart from its other signals, and be signed if a limit is negative"},
        {"can_signal.offset", "offset", "must let the field hold a limit of exactly 0, and more"},
        {"can_signal.has_fallback", "code", "is only for a constant, or a reading that can be invalid"},
        {"can_signal.code", "code", "does not fit in the field"},
    };
    const char *flaw = find_flaw(d, config);
    for (size_t i = 0; flaw != NULL && i < COUNT(FLAWS); i++) {
        if (strcmp(flaw, FLAWS[i].field) == 0) {
            REJECT(d, section, FLAWS[i].key, "%s", FLAWS[i].rule);
        }
    }
}

/* Copies the frame's signals to the end of `sent_signals`, where they lie together. */
static void gather_signals(description_t *d, size_t slot)
{
    bms_can_output_config_t *config = &d->can_output[slot];
    config->signals = &d->sent_signals[d->sent_signal_count];
    for (unsigned index = 0; index < MOST_CAN_SIGNALS && !settings_failed(d->settings); index++) {
        instance_t signal;
        if (section_instance(d->settings, &SECTION_CAN_SIGNAL, index, &signal) && signal.on &&
            d->plan.can_signals[index].frame == slot - SECTION_CAN_OUTPUT.first_slot + 1) {
            const size_t i = d->sent_signal_count++;
            copy_fields(d, AT(d, sent_signals[i]), AT(d, can_signal[index]));
            config->signal_count++;
            check_last_signal(d, signal.name, config);
        }
    }
}

static void build_output(description_t *d, const instance_t *instance)
{
    const size_t slot = instance->slot;
    const bms_can_output_config_t *config = &d->can_output[slot];
    if (!instance->on) {
        return;
    }
    if (!is_stated(d, instance->name, "extended")) {
        SET_AS(d, can_output[slot].extended, FLAG, config->id > LARGEST_STANDARD_ID);
    }
    gather_signals(d, slot);
    if (config->signal_count == 0) {
        REJECT(d, instance->name, "id", "needs a [can_signal] with frame = %zu",
               slot - SECTION_CAN_OUTPUT.first_slot + 1);
    }
    if (!settings_failed(d->settings)) {
        char *name = format_text("%s_signals", instance->name);
        add_constant(d, OBJECT_CONSTANT, "bms_can_signal_t", name, config->signals, sizeof *config->signals,
                     config->signal_count, true);
        spell_field(d, AT(d, can_output[slot].signals), "%s", name);
        spell_field(d, AT(d, can_output[slot].signal_count), "BMS_COUNT(%s)", name);
        add_frame(d, instance->name, "id", instance->name, slot);
        free(name);
    }
}

const section_t SECTION_CAN_OUTPUT = {.name = "can_output",
                                      .help = "A frame to send to any other device.",
                                      .keys = OUTPUT_KEYS,
                                      .most = MOST_OWN_FRAMES,
                                      .first_slot = 2 * (size_t)MOST_MOTOR_CONTROLLERS,
                                      .build = build_output};
