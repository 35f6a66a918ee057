/* Paces a frame that is described as data. */
#include "../../comm/can/can_signals.h"
#include "../../hal/arith.h"
#include "../../hal/hal_can.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"
#include "can_ids.h"

#define DEFAULT_PERIOD_MS 100U
#define MIN_PERIOD_MS 2U
#define RETRY_MS 2U /* A few frames that fall due together find the mailboxes full for about this long. */

static uint16_t period_ms(const bms_can_output_config_t *config)
{
    return config->period_ms != 0 ? config->period_ms : DEFAULT_PERIOD_MS;
}

/* The measured quantity behind a signal, or #BMS_QUANTITIES if there is none. */
static unsigned source_of(bms_can_content_t content)
{
    switch (content) {
    case BMS_SEND_CURRENT_MA:
        return BMS_CURRENT_MA;
    case BMS_SEND_PACK_MV:
        return BMS_PACK_MV;
    case BMS_SEND_LINK_MV:
        return BMS_LINK_MV;
    case BMS_SEND_CELL_MIN_UV:
    case BMS_SEND_CELL_MAX_UV:
        return BMS_CELL_UV;
    case BMS_SEND_TEMPERATURE_MIN_CDEG:
    case BMS_SEND_TEMPERATURE_MAX_CDEG:
        return BMS_TEMPERATURE_CDEG;
    default:
        return BMS_QUANTITIES;
    }
}

static void output_claim(const void *configuration, bms_pack_t *pack)
{
    const bms_can_output_config_t *config = configuration;
    for (uint8_t i = 0; config->signals != NULL && i < config->signal_count; i++) {
        const unsigned source = source_of(config->signals[i].quantity);
        if (source != BMS_QUANTITIES) {
            bms_pack_need(pack, (bms_quantity_t)source, ROM_STRING("can_signal.quantity"));
        }
    }
}

static bms_status_t output_init(void *state, const void *configuration, bms_pack_t *pack,
                                const char **refused)
{
    const bms_can_output_config_t *config = configuration;
    const char *flaw = bms_can_bus_lacks(pack->hal, config->bus, CAN_SENDS, ROM_STRING("can_output.bus"));
    if (flaw == NULL) {
        flaw = bms_can_signals_check(config);
    }
    if (flaw != NULL) {
        return refuse_field(refused, flaw);
    }
    if (period_ms(config) < MIN_PERIOD_MS ||
        period_ms(config) * (uint32_t)1000 < pack_config(pack)->call_interval_us) {
        return REFUSE(refused, "can_output.period_ms");
    }
    *(bms_can_output_t *)state =
        (bms_can_output_t){.config = config, .directions = bms_can_signals_directions(config)};
    return BMS_OK;
}

static bool are_rival_constants(const bms_can_signal_t *a, const bms_can_signal_t *b)
{
    return a->quantity == BMS_SEND_CONSTANT && b->quantity == BMS_SEND_CONSTANT && a->code != b->code &&
           a->value.start_bit == b->value.start_bit && a->value.bits == b->value.bits &&
           a->value.big_endian == b->value.big_endian;
}

static bool are_multiplexed(const bms_can_output_config_t *a, const bms_can_output_config_t *b)
{
    for (uint8_t i = 0; i < a->signal_count; i++) {
        for (uint8_t j = 0; j < b->signal_count; j++) {
            if (are_rival_constants(&a->signals[i], &b->signals[j])) {
                return true;
            }
        }
    }
    return false;
}

static bms_status_t output_start(void *state, bms_pack_t *pack, const char **refused)
{
    const bms_can_output_config_t *config = ((const bms_can_output_t *)state)->config;
    for (uint8_t i = 0; i < config->signal_count; i++) {
        if (config->signals[i].quantity >= BMS_SEND_SOC_CPCT && pack->estimate == NULL) {
            return REFUSE(refused, "can_signal.quantity");
        }
        /* It would be 0 for ever. */
        if (is_limit(config->signals[i].quantity) && pack->estimate == NULL &&
            pack_config(pack)->protection.current_ma.min == 0) {
            return REFUSE(refused, "protection.current_ma.min");
        }
    }
    for (uint8_t i = 0; i < pack_config(pack)->part_count; i++) {
        const bms_part_t *other = &pack_config(pack)->parts[i];
        if (other->state != state && bms_part_uses_id(other, config->bus, config->id, config->extended) &&
            !(other->type->rank == RANK_CAN_OUTPUT && are_multiplexed(config, other->config))) {
            return REFUSE(refused, "can_output.id");
        }
    }
    return BMS_OK;
}

static void send(bms_can_output_t *output, const bms_pack_t *pack)
{
    const bms_can_output_config_t *config = output->config;
    const uint32_t now_ms = pack->snapshot.now_ms;
    const uint32_t due_ms = output->sent_ms + output->wait_ms;
    bms_can_frame_t frame;

    bms_can_signals_encode(config, pack, output->counter, &frame);
    if (bms_can_bus_send(pack->hal, config->bus, &frame)) {
        output->counter++;
        /* Late calls do not stretch the period, but a stall is not made good with a flood. */
        output->sent_ms = now_ms - due_ms < period_ms(config) ? due_ms : now_ms;
        output->wait_ms = period_ms(config);
    } else {
        output->send_errors++;
        output->sent_ms = now_ms;
        output->wait_ms = RETRY_MS;
    }
}

static uint32_t output_step(void *state, bms_pack_t *pack)
{
    bms_can_output_t *output = state;
    const uint32_t now_ms = pack->snapshot.now_ms;
    const uint8_t allowed = bms_can_signals_allowed(pack) & output->directions;

    if (bms_time_left(now_ms, output->sent_ms, output->wait_ms) == 0 || (output->allowed & ~allowed) != 0) {
        output->allowed = allowed;
        send(output, pack);
    }
    return delay_ms_to_us(bms_time_left(now_ms, output->sent_ms, output->wait_ms));
}

const bms_part_type_t bms_can_output_part = {.init = output_init,
                                             .step = output_step,
                                             .claim = output_claim,
                                             .start = output_start,
                                             .rank = RANK_CAN_OUTPUT};
