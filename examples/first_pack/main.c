#include <stdio.h>

#include "pack.h"
#include "pack_sim.h"

int main(void)
{
    const char *refused = "";
    bms_sim_t *sim;

    /* On a board, a port gives the HAL in place of the simulator. */
    if (pack_sim_create(&sim, &refused) != BMS_OK || pack_init(bms_sim_hal(sim), &refused) != BMS_OK) {
        printf("refused: %s\n", refused);
        return 1;
    }
    for (unsigned ms = 0; ms < 2000; ms++) {
        bms_sim_advance_to(sim, 1000ULL * ms);
        bms_sim_force_voltage(sim, 4, ms < 1000 ? 3.7 : 4.25);
        bms_pack_step(&pack);
    }
    const bms_fault_t *fault = &pack.protection.first;
    printf("%s on cell %d\n", bms_fault_name((bms_fault_kind_t)fault->kind), fault->index + 1);
    bms_sim_destroy(sim);
    return 0;
}
