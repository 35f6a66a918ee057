/* Carries the charging module's set points to an Elcon charger, and its status back. */
#include "bms/elcon.h"

#include "../../comm/can/can_frame.h"
#include "../../hal/arith.h"
#include "../../hal/hal_can.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"

#define DEFAULT_PERIOD_MS 1000U
#define MIN_PERIOD_MS 50U
#define MAX_PERIOD_MS 2000U /* One lost frame still leaves the charger within its 5 s. */

static uint8_t address_of(const bms_elcon_config_t *config)
{
    return config->address != 0 ? config->address : BMS_ELCON_ADDRESS;
}

static uint16_t period_ms(const bms_elcon_config_t *config)
{
    return config->period_ms != 0 ? config->period_ms : DEFAULT_PERIOD_MS;
}

static bms_status_t elcon_init(void *state, const void *configuration, bms_pack_t *pack, const char **refused)
{
    const bms_elcon_config_t *config = configuration;
    const char *lacking =
        bms_can_bus_lacks(pack->hal, config->bus, CAN_SENDS | CAN_RECEIVES, ROM_STRING("elcon.bus"));
    if (lacking != NULL) {
        return refuse_field(refused, lacking);
    }
    if (config->charger == NULL) {
        return REFUSE(refused, "elcon.charger");
    }
    if (period_ms(config) < MIN_PERIOD_MS || period_ms(config) > MAX_PERIOD_MS) {
        return REFUSE(refused, "elcon.period_ms");
    }
    *(bms_elcon_t *)state = (bms_elcon_t){.config = config};
    return BMS_OK;
}

static uint32_t elcon_step(void *state, bms_pack_t *pack)
{
    bms_elcon_t *elcon = state;
    const bms_charger_command_t *command = &elcon->config->charger->command;
    const uint32_t now_ms = pack->snapshot.now_ms;

    if (bms_time_left(now_ms, elcon->sent_ms, elcon->wait_ms) == 0 || (elcon->enabled && !command->enable)) {
        bms_can_frame_t frame;
        bms_elcon_encode(address_of(elcon->config), command, &frame);
        elcon->enabled = command->enable;
        elcon->sent_ms = now_ms;
        elcon->wait_ms = period_ms(elcon->config);
        if (!bms_can_bus_send(pack->hal, elcon->config->bus, &frame)) {
            elcon->send_errors++;
            elcon->wait_ms = CAN_RETRY_MS;
        }
    }
    pack_allow_rest(pack);
    return delay_ms_to_us(bms_time_left(now_ms, elcon->sent_ms, elcon->wait_ms));
}

static void elcon_receive(void *state, bms_pack_t *pack, const bms_can_frame_t *frame)
{
    bms_elcon_t *elcon = state;
    bms_charger_status_t report;
    const bms_status_t status = bms_elcon_decode(address_of(elcon->config), frame, &report);
    (void)pack;
    if (status == BMS_OK) {
        elcon->flags = frame->data[4];
        bms_charger_report(elcon->config->charger, &report);
    } else if (status == BMS_ERR_CORRUPT) {
        elcon->short_frames++;
    }
}

static uint8_t elcon_bus(const void *config)
{
    return ((const bms_elcon_config_t *)config)->bus;
}

const bms_part_type_t bms_elcon_part = {.init = elcon_init,
                                        .step = elcon_step,
                                        .receive = elcon_receive,
                                        .rank = RANK_ELCON,
                                        .can_bus = elcon_bus};
