/* Paces the pack's CAN messages and obeys commands. */
#include <string.h>

#include "../../comm/can/can_messages.h"
#include "../../hal/arith.h"
#include "../../hal/hal_can.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"

#define DEFAULT_PERIOD_MS 100U
#define DEFAULT_DETAIL_PERIOD_MS 1000U
#define DEFAULT_COMMAND_TIMEOUT_MS 300U
#define MIN_INTERVAL_US 2000U
#define MAX_FRAMES_PER_STEP 3U /* The mailboxes of a small CAN controller. */

enum { ROUND_STATUS, ROUND_DETAIL, ROUNDS };

static uint16_t frames_for(uint16_t readings)
{
    return (uint16_t)((readings + CAN_READINGS_PER_FRAME - 1U) / CAN_READINGS_PER_FRAME);
}

static bool plan_round(bms_can_round_t *round, unsigned count, uint32_t period_ms, uint32_t now_us)
{
    round->count = (uint16_t)count;
    round->interval_us = period_ms * 1000U / count;
    round->sent_us = now_us;
    return round->interval_us >= MIN_INTERVAL_US;
}

static bms_status_t check_config(const bms_can_config_t *config, const bms_pack_t *pack, const char **refused)
{
    const bms_snapshot_config_t *readings = pack->snapshot.config;
    const char *lacking = bms_can_bus_lacks(pack->hal, config->bus,
                                            config->accept_commands ? CAN_SENDS | CAN_RECEIVES : CAN_SENDS,
                                            ROM_STRING("can.bus"));
    if (lacking != NULL) {
        return refuse_field(refused, lacking);
    }
    if (!can_address_fits(&config->address)) {
        return REFUSE(refused, "can.address");
    }
    if (!config->accept_commands && (config->allow_reset || config->trip_on_timeout)) {
        return REFUSE(refused, "can.accept_commands");
    }
    if (readings->cell_count > CAN_MAX_READINGS) {
        return refuse_field(refused, bms_field_cell_count);
    }
    if (readings->temperature_count > CAN_MAX_READINGS) {
        return refuse_field(refused, bms_field_temperature_count);
    }
    return BMS_OK;
}

static bms_status_t can_init(void *state, const void *configuration, bms_pack_t *pack, const char **refused)
{
    bms_can_t *can = state;
    const bms_can_config_t *config = configuration;
    const bms_snapshot_config_t *readings = pack->snapshot.config;
    const bms_status_t status = check_config(config, pack, refused);
    if (status != BMS_OK) {
        return status;
    }
    memset(can, 0, sizeof *can);
    can->config = config;
    can->command_counter = CAN_NO_COUNTER;
    if (!plan_round(&can->rounds[ROUND_STATUS], BMS_CAN_FIRST_FAULT - BMS_CAN_STATUS,
                    config->period_ms != 0 ? config->period_ms : DEFAULT_PERIOD_MS, pack->now_us)) {
        return REFUSE(refused, "can.period_ms");
    }
    if (!plan_round(&can->rounds[ROUND_DETAIL],
                    (unsigned)(BMS_CAN_CELLS - BMS_CAN_FIRST_FAULT) + frames_for(readings->cell_count) +
                        frames_for(readings->temperature_count),
                    config->detail_period_ms != 0 ? config->detail_period_ms : DEFAULT_DETAIL_PERIOD_MS,
                    pack->now_us)) {
        return REFUSE(refused, "can.detail_period_ms");
    }
    return BMS_OK;
}

static bool send(const bms_can_t *can, const bms_pack_t *pack, unsigned message, unsigned group,
                 uint8_t counter)
{
    bms_can_frame_t frame;
    can_writer_t writer = bms_can_begin(&frame, &can->config->address, message, counter);
    bms_can_encode(&writer, pack, message, (uint8_t)group, can->commanded);
    return bms_can_bus_send(pack->hal, can->config->bus, &frame);
}

APART static bool send_next(const bms_can_t *can, const bms_pack_t *pack, unsigned which)
{
    const bms_can_round_t *round = &can->rounds[which];
    const unsigned cell_frames = frames_for(pack->snapshot.config->cell_count);
    unsigned message = (which == ROUND_STATUS ? BMS_CAN_STATUS : BMS_CAN_FIRST_FAULT) + (unsigned)round->next;
    unsigned group = 0;

    if (message >= BMS_CAN_CELLS + cell_frames) {
        group = message - BMS_CAN_CELLS - cell_frames;
        message = BMS_CAN_TEMPERATURES;
    } else if (message >= BMS_CAN_CELLS) {
        group = message - BMS_CAN_CELLS;
        message = BMS_CAN_CELLS;
    }
    return send(can, pack, message, group, round->counter);
}

/* Out of turn, so that a log shows the cause of a trip that clears before the next round of details. */
static void send_first_fault(bms_can_t *can, const bms_pack_t *pack)
{
    uint8_t *counter = &can->rounds[ROUND_DETAIL].counter;
    if (send(can, pack, BMS_CAN_FIRST_FAULT, 0, (uint8_t)(*counter + 1U))) {
        ++*counter;
        can->owes_first_fault = false;
    }
}

static uint32_t round_left_us(const bms_can_round_t *round, const bms_pack_t *pack)
{
    return bms_time_left(pack->now_us, round->sent_us, round->interval_us);
}

static void take_turn(bms_can_t *can, const bms_pack_t *pack, unsigned which)
{
    bms_can_round_t *round = &can->rounds[which];
    /* A late call catches up, but a stall is not made good with a flood. */
    const uint32_t most_behind_us = (MAX_FRAMES_PER_STEP - 1U) * round->interval_us;
    round->sent_us += round->interval_us;
    if (pack->now_us - round->sent_us > most_behind_us) {
        round->sent_us = pack->now_us - most_behind_us;
    }
    if (!send_next(can, pack, which)) {
        can->send_errors++;
        round->sent_us = pack->now_us;
    } else if (++round->next == round->count) {
        round->next = 0;
        round->counter++;
    }
}

static bool connects(uint8_t mode)
{
    return mode == BMS_MODE_DRIVE || mode == BMS_MODE_CHARGE;
}

static uint16_t command_timeout_ms(const bms_can_config_t *config)
{
    return config->command_timeout_ms != 0 ? config->command_timeout_ms : DEFAULT_COMMAND_TIMEOUT_MS;
}

static uint32_t watch_commands(bms_can_t *can, bms_pack_t *pack)
{
    const bms_can_config_t *config = can->config;
    if (!can->commanded) {
        return BMS_IDLE_US;
    }
    const uint32_t left_ms =
        bms_time_left(pack->snapshot.now_ms, can->command_ms, command_timeout_ms(config));
    if (left_ms != 0) {
        return delay_ms_to_us(left_ms);
    }
    can->commanded = false;
    can->command_timeouts++;
    if (connects(can->command_mode)) {
        (void)bms_pack_request(pack, BMS_MODE_STANDBY);
        if (config->trip_on_timeout) {
            bms_pack_raise(pack, BMS_FAULT_COMMUNICATION, 0);
        }
    }
    return 0; /* The part that switches may have had its turn already. */
}

static uint32_t next_turn_us(const bms_can_t *can, const bms_pack_t *pack)
{
    return min_u32(round_left_us(&can->rounds[ROUND_STATUS], pack),
                   round_left_us(&can->rounds[ROUND_DETAIL], pack));
}

static uint32_t can_step(void *state, bms_pack_t *pack)
{
    bms_can_t *can = state;
    const uint32_t delay_us = watch_commands(can, pack);
    uint32_t turn_us = next_turn_us(can, pack);
    unsigned budget = MAX_FRAMES_PER_STEP;
    /* The rounds take turns, so that neither starves when the calls are rare. */
    for (unsigned turn = 0; budget != 0 && turn_us == 0; turn++) {
        if (round_left_us(&can->rounds[turn % ROUNDS], pack) == 0) {
            take_turn(can, pack, turn % ROUNDS);
            turn_us = next_turn_us(can, pack);
            budget--;
        }
    }
    if (can->owes_first_fault && budget != 0 && can->rounds[ROUND_STATUS].next >= BMS_CAN_FAULTS) {
        send_first_fault(can, pack);
    }
    can->stepped = true;
    return min_u32(delay_us, turn_us);
}

static void obey(bms_can_t *can, bms_pack_t *pack, uint8_t mode, bool reset)
{
    /* Only changes count. The first command after a silence is none, nor is one from before `init`. */
    const bool in_sequence = can->commanded && can->stepped;
    if (!connects(mode) || (in_sequence && mode != can->command_mode)) {
        (void)bms_pack_request(pack, (bms_mode_t)mode);
    }
    /* After the request, so that one frame cannot both reset a fault and close the contactors. */
    if (can->config->allow_reset && in_sequence && reset && !can->command_reset) {
        (void)bms_pack_reset(pack);
    }
    can->commanded = true;
    can->command_ms = pack->snapshot.now_ms;
    can->command_mode = mode;
    can->command_reset = reset;
}

/* It is still safe to open. A rise of the reset bit is used up without effect. */
static void obey_late(bms_can_t *can, bms_pack_t *pack, uint8_t mode, bool reset)
{
    can->late_commands++;
    can->command_reset = reset;
    if (!connects(mode)) {
        (void)bms_pack_request(pack, (bms_mode_t)mode);
        can->command_mode = mode;
    }
}

static void can_receive(void *state, bms_pack_t *pack, const bms_can_frame_t *frame)
{
    bms_can_t *can = state;
    if (!can->config->accept_commands || can_message_of(&can->config->address, frame) != BMS_CAN_COMMAND) {
        return;
    }
    const uint8_t mode = frame->data[0];
    const bool reset = (frame->data[1] & 1U) != 0;
    if (can->config->command_crc && frame->size == sizeof frame->data && !bms_can_has_good_crc(frame)) {
        can->crc_errors++;
    } else if (!can_is_fresh(frame, &can->command_counter) ||
               !(connects(mode) || mode == BMS_MODE_STANDBY || mode == BMS_MODE_SLEEP)) {
        can->bad_commands++;
    } else if (pack->snapshot.backlog_ms >= command_timeout_ms(can->config)) {
        obey_late(can, pack, mode, reset);
    } else {
        obey(can, pack, mode, reset);
    }
}

/* A trip starts the round again, so that status and faults are the next to go. */
static void can_trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    bms_can_t *can = state;
    bms_can_round_t *round = &can->rounds[ROUND_STATUS];
    (void)pack;
    (void)fault;
    can->owes_first_fault = true;
    if (round->next != 0) {
        round->next = 0;
        round->counter++;
    }
}

static uint8_t can_bus(const void *config)
{
    return ((const bms_can_config_t *)config)->bus;
}

const bms_part_type_t bms_can_part = {.init = can_init,
                                      .step = can_step,
                                      .receive = can_receive,
                                      .trip = can_trip,
                                      .rank = RANK_CAN,
                                      .can_bus = can_bus};
