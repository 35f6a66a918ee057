/* Any pulses and bytes for a cell node, and any replies for the segment's end. */
#include <string.h>

#include "bms/node_bus.h"
#include "bms/sim.h"

#include "bytes_in.h"

#define PIN BMS_PIN(1)

static void inject_bytes(bytes_in_t *in, bms_sim_t *sim)
{
    const bms_can_frame_t bytes = take_frame(in, 0, false);
    (void)bms_sim_serial_inject(sim, 0, bytes.data, bytes.size);
}

static uint32_t step_node(void *node)
{
    return bms_cell_node_step(node);
}

/* Whatever comes, the serial number and the gap after the age stay as they are. */
static void run_node(bytes_in_t *in, bms_sim_t *sim)
{
    static const bms_cell_node_config_t CONFIG = {.request_pin = PIN, .temperature_channel = 1};
    const uint8_t *eeprom = bms_sim_storage(sim);
    uint8_t before[0x20];
    bms_cell_node_t node;
    memcpy(before, eeprom, sizeof before);
    require(bms_cell_node_init(&node, &CONFIG, bms_sim_hal(sim), NULL) == BMS_OK);
    while (in->size != 0) {
        const uint32_t choice = take(in, 1);
        for (uint32_t pulses = choice % 8; pulses != 0; pulses--) {
            bms_cell_node_pulse(&node);
        }
        bms_sim_set_pin_active(sim, PIN, (choice & 8) != 0);
        inject_bytes(in, sim);
        bms_sim_run(sim, step_node, &node, 0, 1 + 1000ULL * (choice >> 4));
    }
    require(memcmp(before, eeprom, 0x10) == 0 && memcmp(before + 0x14, eeprom + 0x14, 12) == 0);
    require(bms_sim_violations(sim, BMS_SIM_STORAGE_MISUSE) == 0);
}

/* Every exchange comes to an end, and a failed one leaves its data alone. */
static void run_bus(bytes_in_t *in, bms_sim_t *sim)
{
    bms_node_bus_t bus;
    require(bms_node_bus_init(&bus, bms_sim_hal(sim), 0, NULL) == BMS_OK);
    while (in->size != 0) {
        const uint32_t choice = take(in, 1);
        bms_node_exchange_t exchange = {.request = choice % 8, .offset = (uint8_t)(choice >> 3)};
        if (bms_node_bus_ask(&bus, PIN, &exchange) != BMS_OK) {
            continue;
        }
        inject_bytes(in, sim);
        for (uint32_t delay_us, steps = 0; (delay_us = bms_node_bus_step(&bus)) != BMS_IDLE_US; steps++) {
            require(steps < 50);
            bms_sim_advance(sim, delay_us);
        }
        require(exchange.status != BMS_PENDING);
        require(exchange.status == BMS_OK || memcmp(exchange.data, "\0\0\0\0\0", sizeof exchange.data) == 0);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const bms_sim_config_t world = {.storage = {.size = 64, .write_us = 1000, .background = true}};
    bytes_in_t in = {data, size};
    bms_sim_t *sim;
    require(bms_sim_create(&sim, &world, NULL) == BMS_OK);
    (take(&in, 1) % 2 == 0 ? run_node : run_bus)(&in, sim);
    bms_sim_destroy(sim);
    return 0;
}
