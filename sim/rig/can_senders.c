/* The nodes that put true values on CAN. */
#include <math.h>

#include "bms/sim_rig.h"

typedef struct {
    uint64_t due_us;
    uint32_t counter;
} progress_t;

typedef struct {
    const bms_sim_rig_signal_t *sent;
    size_t count;
    bms_sim_power_t *power;
    progress_t signals[];
} senders_t;

static void put_field(bms_can_frame_t *frame, const bms_can_field_t *field, uint32_t bits)
{
    unsigned position = field->start_bit;
    for (unsigned i = 0; i < field->bits; i++) {
        const unsigned bit = bits >> (field->big_endian ? field->bits - 1U - i : i) & 1U;
        frame->data[position / 8] |= (uint8_t)(bit << position % 8);
        if (field->big_endian) {
            position = position % 8 == 0 ? position + 15 : position - 1;
        } else {
            position++;
        }
    }
}

/* In the library's unit. */
static double true_value(const senders_t *senders, const bms_sim_t *sim, const bms_sim_rig_signal_t *sent)
{
    const bms_can_input_config_t *signal = &sent->signal;
    if (sent->is_soc) {
        return 1e4 * bms_sim_battery(sim).soc_mean;
    }
    switch (signal->quantity) {
    case BMS_CELL_UV:
        return 1e6 * bms_sim_cell(sim, signal->index).voltage_v;
    case BMS_TEMPERATURE_CDEG:
        return 1e2 * bms_sim_battery(sim).hottest_c;
    case BMS_CURRENT_MA:
        return 1e3 * bms_sim_current(sim);
    case BMS_PACK_MV:
        return 1e3 * bms_sim_battery(sim).voltage_v;
    default:
        return senders->power != NULL ? 1e3 * bms_sim_power_state(senders->power).link_v : 0;
    }
}

static void put_signal(bms_can_frame_t *frame, const bms_can_input_config_t *signal, double value,
                       uint32_t counter)
{
    const double step = (signal->factor != 0 ? signal->factor : 1.0) / fmax(signal->divisor, 1);
    const double span = ldexp(1, signal->value.bits);
    const double lowest = signal->value.is_signed ? -span / 2 : 0;
    const double steps = ((signal->inverted ? -value : value) - signal->offset) / step;

    put_field(frame, &signal->value, (uint32_t)(int64_t)fmin(fmax(round(steps), lowest), lowest + span - 1));
    put_field(frame, &signal->multiplexer.field, signal->multiplexer.equals);
    put_field(frame, &signal->healthy.field, signal->healthy.equals);
    put_field(frame, &signal->counter, counter);
    if (signal->unavailable.equals == 0 && signal->unavailable.field.start_bit != signal->value.start_bit) {
        put_field(frame, &signal->unavailable.field, 1);
    }
}

static bool share_a_frame(const bms_can_input_config_t *a, const bms_can_input_config_t *b)
{
    const bool take_turns = a->multiplexer.field.bits != 0 && b->multiplexer.field.bits != 0 &&
                            a->multiplexer.equals != b->multiplexer.equals;
    return a->bus == b->bus && a->id == b->id && a->extended == b->extended && !take_turns;
}

static void send_frame(senders_t *senders, bms_sim_t *sim, const bms_can_input_config_t *first)
{
    bms_can_frame_t frame = {.id = first->id, .extended = first->extended, .size = 8};
    for (size_t i = 0; i < senders->count; i++) {
        const bms_sim_rig_signal_t *sent = &senders->sent[i];
        if (share_a_frame(&sent->signal, first)) {
            put_signal(&frame, &sent->signal, true_value(senders, sim, sent), senders->signals[i].counter++);
            senders->signals[i].due_us = bms_sim_now_us(sim) + sent->period_us;
        }
    }
    bms_sim_can_inject_on(sim, first->bus, &frame);
}

static uint64_t advance(void *state, bms_sim_t *sim)
{
    senders_t *senders = state;
    const uint64_t now_us = bms_sim_now_us(sim);
    uint64_t delay_us = BMS_SIM_NEVER;
    for (size_t i = 0; i < senders->count; i++) {
        if (senders->signals[i].due_us <= now_us) {
            send_frame(senders, sim, &senders->sent[i].signal);
        }
        if (senders->signals[i].due_us - now_us < delay_us) {
            delay_us = senders->signals[i].due_us - now_us;
        }
    }
    return delay_us;
}

bms_status_t bms_sim_rig_send(const bms_sim_rig_t *rig, const bms_sim_rig_signal_t *signals, uint8_t count)
{
    static const bms_sim_plant_t plant = {.advance = advance};
    for (size_t i = 0; i < count; i++) {
        bms_can_input_t trial;
        if (signals == NULL || signals[i].period_us == 0 || signals[i].signal.bus >= BMS_CAN_BUSES ||
            bms_can_input_init(&trial, &signals[i].signal, NULL) != BMS_OK) {
            return BMS_ERR_CONFIG;
        }
    }
    senders_t *senders = bms_sim_attach(rig->sim, &plant, sizeof *senders + count * sizeof(progress_t));
    if (senders == NULL) {
        return BMS_ERR_FULL;
    }
    senders->sent = signals;
    senders->count = count;
    senders->power = rig->power;
    return BMS_OK;
}
