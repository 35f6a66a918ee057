/* What an exported pack needs of each CAN bus: its bit rate and its filters. */
#include "pack/export/export.h"

#define USUAL_BIT_RATE 500000UL
#define ELCON_STATUS_ID 0x18FF5000UL /* plus the charger's address */
#define INVERTER_ALIVE_ID 0x305UL
#define STANDARD_BITS 0x7FFUL
#define EXTENDED_BITS 0x1FFFFFFFUL

/* The narrowest that lets through every identifier that it was given. */
typedef struct {
    unsigned long id, mask;
    bool is_used;
} filter_t;

typedef struct {
    filter_t filters[2]; /* by whether they are for 29 bits */
    bool is_used;
} bus_t;

static void let_through(bus_t *bus, bool extended, unsigned long id)
{
    filter_t *filter = &bus->filters[extended];
    filter->mask &= filter->is_used ? ~(filter->id ^ id) : filter->mask;
    filter->id = id & filter->mask;
    filter->is_used = true;
    bus->is_used = true;
}

static void note_part(const description_t *d, const bms_part_t *part, bus_t *buses)
{
    if (part->type == &bms_can_input_part || part->type == &bms_vehicle_soc_part) {
        const bms_can_input_config_t *input =
            part->type == &bms_can_input_part ? part->config : &d->vehicle_soc.signal;
        let_through(&buses[input->bus], input->extended, input->id);
    } else if (part->type == &bms_can_part) {
        let_through(&buses[d->can.bus], d->can.address.extended,
                    d->can.address.base_id != 0 ? d->can.address.base_id : BMS_CAN_BASE_ID);
    } else if (part->type == &bms_elcon_part) {
        let_through(&buses[d->elcon.bus], true,
                    ELCON_STATUS_ID + (d->elcon.address != 0 ? d->elcon.address : BMS_ELCON_ADDRESS));
    } else if (part->type == &bms_inverter_part) {
        let_through(&buses[d->inverter.bus], false, INVERTER_ALIVE_ID);
    } else if (part->type == &bms_can_output_part) {
        buses[((const bms_can_output_config_t *)part->config)->bus].is_used = true;
    }
}

static void put_bus(const export_t *to, const char *name, const bus_t *bus, unsigned long bit_rate)
{
    put_c(to, "#define $_%s_BIT_RATE %luUL\n", name,
          !bus->is_used   ? 0
          : bit_rate != 0 ? bit_rate
                          : USUAL_BIT_RATE);
    put_c(to,
          "#define $_%s_STANDARD_FILTER {0x%lX, 0x%lX} /* The identifier and mask of the frames to receive. "
          "*/\n",
          name, bus->filters[false].id, bus->filters[false].mask);
    put_c(to, "#define $_%s_EXTENDED_FILTER {0x%lX, 0x%lX}\n", name, bus->filters[true].id,
          bus->filters[true].mask);
}

void put_can_buses(const export_t *to)
{
    static const char *const NAMES[BMS_CAN_BUSES] = {"CAN", "CAN_BUS1", "CAN_BUS2"};
    const description_t *d = to->d;
    bus_t buses[BMS_CAN_BUSES];

    for (size_t i = 0; i < BMS_CAN_BUSES; i++) {
        buses[i] = (bus_t){.filters = {[false] = {.mask = STANDARD_BITS}, [true] = {.mask = EXTENDED_BITS}}};
    }
    for (size_t i = 0; i < d->pack.part_count; i++) {
        note_part(d, &d->parts[i], buses);
    }
    put_bus(to, NAMES[0], &buses[0], d->rig.world.board.can_bit_rate);
    for (size_t i = 1; i < BMS_CAN_BUSES; i++) {
        if (buses[i].is_used) {
            put_bus(to, NAMES[i], &buses[i], d->plan.more_can_bit_rates[i - 1]);
        }
    }
}
