/* Starts each module that BMS_ONLY names with another configuration, and one that it does not with two. */
#include <libbms.h>

#define NAME(module)                                    \
    static const module##_config_t module##_named = {}; \
    static const module##_config_t module##_other = {}; \
    static module##_t module##_state;                   \
    BMS_ONLY(module, &module##_named)

NAME(bms_pack)
NAME(bms_protection)
NAME(bms_monitor)
NAME(bms_ltc)
NAME(bms_balancing)
NAME(bms_supply)
NAME(bms_relay)

static bms_arduino_t board;
static const char *refused;

static void tell(bms_status_t status)
{
    Serial.println(reinterpret_cast<const __FlashStringHelper *>(
        status == BMS_ERR_CONFIG ? refused : bms_status_name(status)));
}

void setup()
{
    static bms_reading_t cells[5];
    static const bms_snapshot_config_t layouts[] = {{cells, nullptr, 2, 0}, {cells + 2, nullptr, 3, 0}};
    static bms_snapshot_t snapshots[2];
    const bms_protection_config_t *limits = &bms_protection_named;

    Serial.begin(115200);
    bms_arduino_init(&board);
    tell(bms_snapshot_init(&snapshots[0], &layouts[0], 0, &refused));
    tell(bms_snapshot_init(&snapshots[1], &layouts[1], 0, &refused));
    Serial.println(bms_snapshot_count(&snapshots[0], BMS_CELL_UV));
    Serial.println(bms_snapshot_count(&snapshots[1], BMS_CELL_UV));

    tell(bms_pack_init(&bms_pack_state, &bms_pack_other, &board.hal, &refused));
    tell(bms_protection_init(&bms_protection_state, &bms_protection_other, snapshots,
                             &bms_pack_state.sampling, &refused));
    tell(bms_monitor_part.init(&bms_monitor_state, &bms_monitor_other, &bms_pack_state, &refused));
    tell(bms_ltc_init(&bms_ltc_state, &bms_ltc_other, &board.hal, snapshots, &refused));
    tell(bms_balancing_init(&bms_balancing_state, &bms_balancing_other, limits, snapshots, &refused));
    tell(bms_supply_init(&bms_supply_state, &bms_supply_other, &board.hal, limits, snapshots, &refused));
    tell(bms_relay_init(&bms_relay_state, &bms_relay_other, &board.hal, &refused));
}

void loop()
{
}
