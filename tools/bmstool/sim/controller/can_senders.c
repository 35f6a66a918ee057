/* The nodes that put the pack's true voltage, current and temperature on CAN. Signals that share an
 * identifier share a frame. */
#include <math.h>

#include "sim/controller/controller.h"

typedef struct {
    const can_signal_t *signals;
    uint64_t due_us[CAN_SIGNALS];
    uint32_t counter[CAN_SIGNALS];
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
static double true_value(const bms_sim_t *sim, bms_quantity_t quantity)
{
    if (quantity == BMS_CURRENT_MA) {
        return 1e3 * bms_sim_current(sim);
    }
    const bms_sim_battery_t battery = bms_sim_battery(sim);
    return quantity == BMS_PACK_MV ? 1e3 * battery.voltage_v : 1e2 * battery.hottest_c;
}

static void put_signal(bms_can_frame_t *frame, const bms_can_input_config_t *config, double value,
                       uint32_t counter)
{
    const double step = (config->factor != 0 ? config->factor : 1.0) / fmax(config->divisor, 1);
    const double span = ldexp(1, config->value.bits);
    const double lowest = config->value.is_signed ? -span / 2 : 0;
    const double code = fmin(fmax(round((value - config->offset) / step), lowest), lowest + span - 1);

    put_field(frame, &config->value, (uint32_t)(int64_t)code);
    put_field(frame, &config->multiplexer.field, config->multiplexer.equals);
    put_field(frame, &config->healthy.field, config->healthy.equals);
    put_field(frame, &config->counter, counter);
}

static void send_frame(senders_t *senders, bms_sim_t *sim, const bms_can_input_config_t *first)
{
    bms_can_frame_t frame = {.id = first->id, .extended = first->extended, .size = 8};
    for (size_t i = 0; i < CAN_SIGNALS; i++) {
        const can_signal_t *signal = &senders->signals[i];
        if (signal->period_us != 0 && signal->config.id == frame.id &&
            signal->config.extended == frame.extended) {
            put_signal(&frame, &signal->config, true_value(sim, signal->config.quantity),
                       senders->counter[i]++);
            senders->due_us[i] = bms_sim_now_us(sim) + signal->period_us;
        }
    }
    bms_sim_can_inject(sim, &frame);
}

static uint64_t advance(void *state, bms_sim_t *sim)
{
    senders_t *senders = state;
    const uint64_t now_us = bms_sim_now_us(sim);
    uint64_t delay_us = BMS_SIM_NEVER;
    for (size_t i = 0; i < CAN_SIGNALS; i++) {
        if (senders->signals[i].period_us == 0) {
            continue;
        }
        if (senders->due_us[i] <= now_us) {
            send_frame(senders, sim, &senders->signals[i].config);
        }
        if (senders->due_us[i] - now_us < delay_us) {
            delay_us = senders->due_us[i] - now_us;
        }
    }
    return delay_us;
}

void attach_can_senders(controller_t *controller)
{
    static const bms_sim_plant_t plant = {.advance = advance};
    senders_t *senders = job_attach(controller->sim, &plant, sizeof *senders);
    senders->signals = controller->signals;
}
