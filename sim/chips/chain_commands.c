/* The command codes and their PEC, each as a table that is built once. */
#include "chips/chain.h"

static uint16_t pec_of_byte(unsigned byte)
{
    const unsigned polynomial = 0x4599U << 1;
    unsigned remainder = byte << 8;
    for (unsigned bit = 0; bit < 8; bit++) {
        remainder = remainder & 0x8000U ? remainder << 1 ^ polynomial : remainder << 1;
    }
    return (uint16_t)remainder;
}

void bms_sim_commands_start(bms_sim_t *sim)
{
    chain_t *chain = sim->chain;
    const family_t *family = &chain->family;
    for (unsigned byte = 0; byte < BMS_COUNT(chain->pec_table); byte++) {
        chain->pec_table[byte] = pec_of_byte(byte);
    }
    for (unsigned i = 1; i < family->command_count; i++) {
        const command_t *command = &family->commands[i];
        unsigned options = 0;
        do { /* Through every combination of the option bits. */
            if (family->has_command(sim, command, options)) {
                chain->command_index[command->code | options] = (uint8_t)i;
            }
            options = (options - command->fields) & command->fields;
        } while (options != 0);
    }
}
