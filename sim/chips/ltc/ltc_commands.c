/* The command codes, and which part has which. */
#include "chips/ltc/ltc.h"

#define MD 0x180U
#define PUP 0x040U
#define ST 0x060U
#define DCP 0x010U
#define CH 0x007U

static const command_t COMMANDS[] = {
    {"an unknown command", 0x000, 0, OP_UNKNOWN, 0, 0},
    {"WRCFGA", 0x001, 0, OP_WRITE, GROUP_CFGA, 0},
    {"RDCFGA", 0x002, 0, OP_READ, GROUP_CFGA, 0},
    {"WRCFGB", 0x024, 0, OP_WRITE, GROUP_CFGB, EXTENDED},
    {"RDCFGB", 0x026, 0, OP_READ, GROUP_CFGB, EXTENDED},
    {"RDCVA", 0x004, 0, OP_READ, GROUP_CVA, 0},
    {"RDCVB", 0x006, 0, OP_READ, GROUP_CVA + 1, 0},
    {"RDCVC", 0x008, 0, OP_READ, GROUP_CVA + 2, 0},
    {"RDCVD", 0x00A, 0, OP_READ, GROUP_CVA + 3, 0},
    {"RDCVE", 0x009, 0, OP_READ, GROUP_CVA + 4, EXTENDED},
    {"RDCVF", 0x00B, 0, OP_READ, GROUP_CVA + 5, EXTENDED},
    {"RDAUXA", 0x00C, 0, OP_READ, GROUP_AUXA, 0},
    {"RDAUXB", 0x00E, 0, OP_READ, GROUP_AUXA + 1, 0},
    {"RDAUXC", 0x00D, 0, OP_READ, GROUP_AUXA + 2, EXTENDED},
    {"RDAUXD", 0x00F, 0, OP_READ, GROUP_AUXD, EXTENDED},
    {"RDSTATA", 0x010, 0, OP_READ, GROUP_STATA, 0},
    {"RDSTATB", 0x012, 0, OP_READ, GROUP_STATB, 0},
    {"WRSCTRL", 0x014, 0, OP_WRITE, GROUP_S_CONTROL, S_CONTROL},
    {"RDSCTRL", 0x016, 0, OP_READ, GROUP_S_CONTROL, S_CONTROL},
    {"CLRSCTRL", 0x018, 0, OP_CONTROL, CLRSCTRL, S_CONTROL},
    {"STSCTRL", 0x019, 0, OP_PULSE_S, 0, S_CONTROL},
    {"WRPWM", 0x020, 0, OP_WRITE, GROUP_PWM, SINCE_6811},
    {"RDPWM", 0x022, 0, OP_READ, GROUP_PWM, SINCE_6811},
    {"WRPSB", 0x01C, 0, OP_WRITE, GROUP_PSB, EXTENDED},
    {"RDPSB", 0x01E, 0, OP_READ, GROUP_PSB, EXTENDED},
    {"MUTE", 0x028, 0, OP_CONTROL, MUTE, SINCE_6810},
    {"UNMUTE", 0x029, 0, OP_CONTROL, UNMUTE, SINCE_6810},
    {"CLRCELL", 0x711, 0, OP_CLEAR, CELL_SLOTS, 0},
    {"CLRAUX", 0x712, 0, OP_CLEAR, AUX_SLOTS, 0},
    {"CLRSTAT", 0x713, 0, OP_CLEAR, STATUS_SLOTS, 0},
    {"PLADC", 0x714, 0, OP_POLL, 0, 0},
    {"DIAGN", 0x715, 0, OP_CONVERT, DIAGN, 0},
    {"WRCOMM", 0x721, 0, OP_WRITE, GROUP_COMM, 0},
    {"RDCOMM", 0x722, 0, OP_READ, GROUP_COMM, 0},
    {"STCOMM", 0x723, 0, OP_TRANSMIT, 0, 0},
    {"ADCV", 0x260, MD | DCP | CH, OP_CONVERT, ADCV, 0},
    {"ADOW", 0x228, MD | PUP | DCP | CH, OP_CONVERT, ADOW, 0},
    {"CVST", 0x207, MD | ST, OP_CONVERT, CVST, 0},
    {"ADOL", 0x201, MD | DCP, OP_CONVERT, ADOL, OVERLAP},
    {"ADAX", 0x460, MD | CH, OP_CONVERT, ADAX, 0},
    {"ADAXD", 0x400, MD | CH, OP_CONVERT, ADAXD, SINCE_6811},
    {"AXOW", 0x410, MD | PUP | CH, OP_CONVERT, AXOW, SINCE_6810},
    {"AXST", 0x407, MD | ST, OP_CONVERT, AXST, 0},
    {"ADSTAT", 0x468, MD | CH, OP_CONVERT, ADSTAT, 0},
    {"ADSTATD", 0x408, MD | CH, OP_CONVERT, ADSTATD, SINCE_6811},
    {"STATST", 0x40F, MD | ST, OP_CONVERT, STATST, 0},
    {"ADCVAX", 0x46F, MD | DCP, OP_CONVERT, ADCVAX, 0},
    {"ADCVSC", 0x467, MD | DCP, OP_CONVERT, ADCVSC, SINCE_6811},
    /* These take over codes from above. */
    {"RDSA", 0x008, 0, OP_READ, GROUP_CVA + 2, ONLY_6810},
    {"RDSB", 0x00A, 0, OP_READ, GROUP_CVA + 3, ONLY_6810},
    {"WRPWM", 0x014, 0, OP_WRITE, GROUP_PWM, ONLY_6810},
    {"RDPWM", 0x016, 0, OP_READ, GROUP_PWM, ONLY_6810},
    {"RDSID", 0x02C, 0, OP_READ, GROUP_SID, ONLY_6810},
};

static unsigned last_channel_option(const part_t *part, const command_t *command)
{
    if (command->subject == ADCV || command->subject == ADOW) {
        return part->channels_per_adc;
    }
    const bool status = command->subject == ADSTAT || command->subject == ADSTATD;
    return status && has(part, SINCE_6810) ? 4 : 6;
}

bool bms_sim_ltc_has_command(const bms_sim_t *sim, const command_t *command, unsigned options)
{
    const part_t *part = sim->ltc->part;
    if (!has(part, command->traits) || (command->operation == OP_POLL && part->model.poll_bits == 0)) {
        return false;
    }
    if ((command->fields & MD) && (options & MD) == 0 && !has(part, SINCE_6811)) {
        return false;
    }
    if (command->operation == OP_READ && command->subject == GROUP_CVA + 5) {
        return part->model.channels == MAX_CHANNELS;
    }
    if ((command->fields & ST) == ST) {
        return (options & ST) != 0 && (options & ST) != ST;
    }
    return (options & CH) <= last_channel_option(part, command);
}

const command_t *bms_sim_ltc_commands(size_t *count)
{
    *count = BMS_COUNT(COMMANDS);
    return COMMANDS;
}
