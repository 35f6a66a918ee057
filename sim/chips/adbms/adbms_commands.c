/* The command codes, and the PEC of the data. */
#include "chips/adbms/adbms.h"

#define CELLS(bank, group) (GROUP_CELLS + BANK_GROUPS * (bank) + (group))
#define AUX(adc, group) (GROUP_AUX + AUX_GROUPS * (adc) + (group))

#define CH_VREF2 16U
#define CH_VRES 22U

#define PEC_BITS 10U
#define PEC_MASK 0x3FFU
#define PEC_POLYNOMIAL 0x08FU
#define PEC_SEED 0x010U
#define COUNTER_BITS 6U

static const command_t COMMANDS[] = {
    {"an unknown command", 0x000, 0, OP_UNKNOWN, 0, UNCOUNTED},
    {"WRCFGA", 0x001, 0, OP_WRITE, GROUP_CFGA, COUNTED},
    {"WRCFGB", 0x024, 0, OP_WRITE, GROUP_CFGB, COUNTED},
    {"WRPWMA", 0x020, 0, OP_WRITE, GROUP_PWMA, COUNTED},
    {"WRPWMB", 0x021, 0, OP_WRITE, GROUP_PWMB, COUNTED},
    {"WRCOMM", 0x721, 0, OP_WRITE, GROUP_COMM, COUNTED_BY_ONE_SOURCE},
    {"CLRFLAG", 0x717, 0, OP_WRITE, GROUP_STATC, COUNTED},
    {"CLOVUV", 0x715, 0, OP_WRITE, GROUP_STATD, COUNTED_BY_ONE_SOURCE},
    {"RDCFGA", 0x002, 0, OP_READ, GROUP_CFGA, UNCOUNTED},
    {"RDCFGB", 0x026, 0, OP_READ, GROUP_CFGB, UNCOUNTED},
    {"RDPWMA", 0x022, 0, OP_READ, GROUP_PWMA, UNCOUNTED},
    {"RDPWMB", 0x023, 0, OP_READ, GROUP_PWMB, UNCOUNTED},
    {"RDCOMM", 0x722, 0, OP_READ, GROUP_COMM, UNCOUNTED},
    {"RDSID", 0x02C, 0, OP_READ, GROUP_SID, UNCOUNTED},
    {"RDSTATA", 0x030, 0, OP_READ, GROUP_STATA, UNCOUNTED},
    {"RDSTATB", 0x031, 0, OP_READ, GROUP_STATB, UNCOUNTED},
    {"RDSTATC", 0x032, 0, OP_READ, GROUP_STATC, UNCOUNTED},
    {"RDSTATD", 0x033, 0, OP_READ, GROUP_STATD, UNCOUNTED},
    {"RDSTATE", 0x034, 0, OP_READ, GROUP_STATE, UNCOUNTED},
    {"RDSTATC with ERR", 0x072, 0, OP_READ, GROUP_STATC_ERR, UNCOUNTED},
    {"RDCVA", 0x004, 0, OP_READ, CELLS(BANK_C, 0), UNCOUNTED},
    {"RDCVB", 0x006, 0, OP_READ, CELLS(BANK_C, 1), UNCOUNTED},
    {"RDCVC", 0x008, 0, OP_READ, CELLS(BANK_C, 2), UNCOUNTED},
    {"RDCVD", 0x00A, 0, OP_READ, CELLS(BANK_C, 3), UNCOUNTED},
    {"RDCVE", 0x009, 0, OP_READ, CELLS(BANK_C, 4), UNCOUNTED},
    {"RDCVF", 0x00B, 0, OP_READ, CELLS(BANK_C, 5), UNCOUNTED},
    {"RDACA", 0x044, 0, OP_READ, CELLS(BANK_AVERAGED, 0), UNCOUNTED},
    {"RDACB", 0x046, 0, OP_READ, CELLS(BANK_AVERAGED, 1), UNCOUNTED},
    {"RDACC", 0x048, 0, OP_READ, CELLS(BANK_AVERAGED, 2), UNCOUNTED},
    {"RDACD", 0x04A, 0, OP_READ, CELLS(BANK_AVERAGED, 3), UNCOUNTED},
    {"RDACE", 0x049, 0, OP_READ, CELLS(BANK_AVERAGED, 4), UNCOUNTED},
    {"RDACF", 0x04B, 0, OP_READ, CELLS(BANK_AVERAGED, 5), UNCOUNTED},
    {"RDFCA", 0x012, 0, OP_READ, CELLS(BANK_FILTERED, 0), UNCOUNTED},
    {"RDFCB", 0x013, 0, OP_READ, CELLS(BANK_FILTERED, 1), UNCOUNTED},
    {"RDFCC", 0x014, 0, OP_READ, CELLS(BANK_FILTERED, 2), UNCOUNTED},
    {"RDFCD", 0x015, 0, OP_READ, CELLS(BANK_FILTERED, 3), UNCOUNTED},
    {"RDFCE", 0x016, 0, OP_READ, CELLS(BANK_FILTERED, 4), UNCOUNTED},
    {"RDFCF", 0x017, 0, OP_READ, CELLS(BANK_FILTERED, 5), UNCOUNTED},
    {"RDSVA", 0x003, 0, OP_READ, CELLS(BANK_S, 0), UNCOUNTED},
    {"RDSVB", 0x005, 0, OP_READ, CELLS(BANK_S, 1), UNCOUNTED},
    {"RDSVC", 0x007, 0, OP_READ, CELLS(BANK_S, 2), UNCOUNTED},
    {"RDSVD", 0x00D, 0, OP_READ, CELLS(BANK_S, 3), UNCOUNTED},
    {"RDSVE", 0x00E, 0, OP_READ, CELLS(BANK_S, 4), UNCOUNTED},
    {"RDSVF", 0x00F, 0, OP_READ, CELLS(BANK_S, 5), UNCOUNTED},
    {"RDAUXA", 0x019, 0, OP_READ, AUX(AUX_MAIN, 0), UNCOUNTED},
    {"RDAUXB", 0x01A, 0, OP_READ, AUX(AUX_MAIN, 1), UNCOUNTED},
    {"RDAUXC", 0x01B, 0, OP_READ, AUX(AUX_MAIN, 2), UNCOUNTED},
    {"RDAUXD", 0x01F, 0, OP_READ, AUX(AUX_MAIN, 3), UNCOUNTED},
    {"RDRAXA", 0x01C, 0, OP_READ, AUX(AUX_REDUNDANT, 0), UNCOUNTED},
    {"RDRAXB", 0x01D, 0, OP_READ, AUX(AUX_REDUNDANT, 1), UNCOUNTED},
    {"RDRAXC", 0x01E, 0, OP_READ, AUX(AUX_REDUNDANT, 2), UNCOUNTED},
    {"RDRAXD", 0x025, 0, OP_READ, AUX(AUX_REDUNDANT, 3), UNCOUNTED},
    {"RDCVALL", 0x00C, 0, OP_READ_ALL, BIT(BANK_C), UNCOUNTED},
    {"RDACALL", 0x04C, 0, OP_READ_ALL, BIT(BANK_AVERAGED), UNCOUNTED},
    {"RDFCALL", 0x018, 0, OP_READ_ALL, BIT(BANK_FILTERED), UNCOUNTED},
    {"RDSALL", 0x010, 0, OP_READ_ALL, BIT(BANK_S), UNCOUNTED},
    {"RDCSALL", 0x011, 0, OP_READ_ALL, BIT(BANK_C) | BIT(BANK_S), UNCOUNTED},
    {"RDACSALL", 0x051, 0, OP_READ_ALL, BIT(BANK_AVERAGED) | BIT(BANK_S), UNCOUNTED},
    {"RDASALL", 0x035, 0, OP_READ_ALL, AUX_RESULTS, UNCOUNTED},
    {"CLRCELL", 0x711, 0, OP_CLEAR, BIT(BANK_C) | BIT(BANK_AVERAGED), COUNTED},
    {"CLRAUX", 0x712, 0, OP_CLEAR, AUX_RESULTS, COUNTED},
    {"CLRFC", 0x714, 0, OP_CLEAR, BIT(BANK_FILTERED), COUNTED_BY_ONE_SOURCE},
    {"CLRSPIN", 0x716, 0, OP_CLEAR, BIT(BANK_S), COUNTED_BY_ONE_SOURCE},
    {"MUTE", 0x028, 0, OP_CONTROL, MUTE, COUNTED},
    {"UNMUTE", 0x029, 0, OP_CONTROL, UNMUTE, COUNTED},
    {"SNAP", 0x02D, 0, OP_CONTROL, SNAP, COUNTED},
    {"UNSNAP", 0x02F, 0, OP_CONTROL, UNSNAP, COUNTED},
    {"RSTCC", 0x02E, 0, OP_CONTROL, RSTCC, UNCOUNTED},
    {"SRST", 0x027, 0, OP_RESET, 0, UNCOUNTED},
    {"STCOMM", 0x723, 0, OP_TRANSMIT, 0, COUNTED_BY_ONE_SOURCE},
    {"PLADC", 0x718, 0, OP_POLL, POLL_C | POLL_S | POLL_AUX | POLL_AUX2, COUNTED_BY_ONE_SOURCE},
    {"PLCADC", 0x71C, 0, OP_POLL, POLL_C, COUNTED_BY_ONE_SOURCE},
    {"PLSADC", 0x71D, 0, OP_POLL, POLL_S, COUNTED_BY_ONE_SOURCE},
    {"PLAUX", 0x71E, 0, OP_POLL, POLL_AUX, COUNTED_BY_ONE_SOURCE},
    {"PLAUX2", 0x71F, 0, OP_POLL, POLL_AUX2, COUNTED_BY_ONE_SOURCE},
    {"ADCV", 0x260, OPTION_RD | OPTION_CONT | OPTION_DCP | OPTION_RSTF | OPTION_OW, OP_CONVERT, ADCV,
     COUNTED},
    {"ADSV", 0x168, OPTION_CONT | OPTION_DCP | OPTION_OW, OP_CONVERT, ADSV, COUNTED},
    {"ADAX", 0x410, OPTION_AUX_OW | OPTION_PUP | OPTION_CH4 | OPTION_CH, OP_CONVERT, ADAX, COUNTED},
    {"ADAX2", 0x400, OPTION_CH, OP_CONVERT, ADAX2, COUNTED},
};

const command_t *bms_sim_adbms_commands(size_t *count)
{
    *count = BMS_COUNT(COMMANDS);
    return COMMANDS;
}

unsigned bms_sim_adbms_aux_channel(unsigned code)
{
    return (code & OPTION_CH4 ? CH_VREF2 : 0) + (code & OPTION_CH);
}

bool bms_sim_adbms_has_command(const bms_sim_t *sim, const command_t *command, unsigned options)
{
    if (command->fields & OPTION_CH4 || command->fields == OPTION_CH) {
        const unsigned channel = bms_sim_adbms_aux_channel(options);
        return channel <= GPIOS || (channel >= CH_VREF2 && channel <= CH_VRES);
    }
    return !(options & OPTION_CONT) || !(options & OPTION_DCP) ||
           has_variant(sim, BMS_SIM_ADBMS_TAKES_CONT_DCP);
}

/* The remainder after so many bits, which have been added to its top. */
static unsigned divide(unsigned remainder, unsigned bits)
{
    for (unsigned bit = 0; bit < bits; bit++) {
        remainder = (remainder << 1 ^ (remainder >> (PEC_BITS - 1) ? PEC_POLYNOMIAL : 0)) & PEC_MASK;
    }
    return remainder;
}

void bms_sim_adbms_pec_start(adbms_t *adbms)
{
    for (unsigned byte = 0; byte < BMS_COUNT(adbms->pec_table); byte++) {
        adbms->pec_table[byte] = (uint16_t)divide(byte << (PEC_BITS - 8), 8);
    }
}

uint16_t bms_sim_adbms_trailer(const adbms_t *adbms, const uint8_t *data, size_t size, unsigned counter)
{
    unsigned remainder = PEC_SEED;
    for (size_t i = 0; i < size; i++) {
        remainder = (remainder << 8 & PEC_MASK) ^ adbms->pec_table[remainder >> (PEC_BITS - 8) ^ data[i]];
    }
    return (uint16_t)(counter << PEC_BITS |
                      divide(remainder ^ counter << (PEC_BITS - COUNTER_BITS), COUNTER_BITS));
}
