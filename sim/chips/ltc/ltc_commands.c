/* The command codes, and which part has which. */
#include "chips/ltc/ltc.h"

#define MD 0x180U
#define PUP 0x040U
#define ST 0x060U
#define DCP 0x010U
#define CH 0x007U

#define EXTENDED true

static const command_t COMMANDS[] = {
    {"an unknown command", 0x000, 0, OP_UNKNOWN, 0, false},
    {"WRCFGA", 0x001, 0, OP_WRITE, GROUP_CFGA, false},
    {"RDCFGA", 0x002, 0, OP_READ, GROUP_CFGA, false},
    {"WRCFGB", 0x024, 0, OP_WRITE, GROUP_CFGB, EXTENDED},
    {"RDCFGB", 0x026, 0, OP_READ, GROUP_CFGB, EXTENDED},
    {"RDCVA", 0x004, 0, OP_READ, GROUP_CVA, false},
    {"RDCVB", 0x006, 0, OP_READ, GROUP_CVA + 1, false},
    {"RDCVC", 0x008, 0, OP_READ, GROUP_CVA + 2, false},
    {"RDCVD", 0x00A, 0, OP_READ, GROUP_CVA + 3, false},
    {"RDCVE", 0x009, 0, OP_READ, GROUP_CVA + 4, EXTENDED},
    {"RDCVF", 0x00B, 0, OP_READ, GROUP_CVA + 5, EXTENDED},
    {"RDAUXA", 0x00C, 0, OP_READ, GROUP_AUXA, false},
    {"RDAUXB", 0x00E, 0, OP_READ, GROUP_AUXA + 1, false},
    {"RDAUXC", 0x00D, 0, OP_READ, GROUP_AUXA + 2, EXTENDED},
    {"RDAUXD", 0x00F, 0, OP_READ, GROUP_AUXD, EXTENDED},
    {"RDSTATA", 0x010, 0, OP_READ, GROUP_STATA, false},
    {"RDSTATB", 0x012, 0, OP_READ, GROUP_STATB, false},
    {"WRSCTRL", 0x014, 0, OP_WRITE, GROUP_S_CONTROL, false},
    {"RDSCTRL", 0x016, 0, OP_READ, GROUP_S_CONTROL, false},
    {"CLRSCTRL", 0x018, 0, OP_CONTROL, CLRSCTRL, false},
    {"STSCTRL", 0x019, 0, OP_PULSE_S, 0, false},
    {"WRPWM", 0x020, 0, OP_WRITE, GROUP_PWM, false},
    {"RDPWM", 0x022, 0, OP_READ, GROUP_PWM, false},
    {"WRPSB", 0x01C, 0, OP_WRITE, GROUP_PSB, EXTENDED},
    {"RDPSB", 0x01E, 0, OP_READ, GROUP_PSB, EXTENDED},
    {"MUTE", 0x028, 0, OP_CONTROL, MUTE, EXTENDED},
    {"UNMUTE", 0x029, 0, OP_CONTROL, UNMUTE, EXTENDED},
    {"CLRCELL", 0x711, 0, OP_CLEAR, CELL_SLOTS, false},
    {"CLRAUX", 0x712, 0, OP_CLEAR, AUX_SLOTS, false},
    {"CLRSTAT", 0x713, 0, OP_CLEAR, STATUS_SLOTS, false},
    {"PLADC", 0x714, 0, OP_POLL, 0, false},
    {"DIAGN", 0x715, 0, OP_CONVERT, DIAGN, false},
    {"WRCOMM", 0x721, 0, OP_WRITE, GROUP_COMM, false},
    {"RDCOMM", 0x722, 0, OP_READ, GROUP_COMM, false},
    {"STCOMM", 0x723, 0, OP_TRANSMIT, 0, false},
    {"ADCV", 0x260, MD | DCP | CH, OP_CONVERT, ADCV, false},
    {"ADOW", 0x228, MD | PUP | DCP | CH, OP_CONVERT, ADOW, false},
    {"CVST", 0x207, MD | ST, OP_CONVERT, CVST, false},
    {"ADOL", 0x201, MD | DCP, OP_CONVERT, ADOL, false},
    {"ADAX", 0x460, MD | CH, OP_CONVERT, ADAX, false},
    {"ADAXD", 0x400, MD | CH, OP_CONVERT, ADAXD, false},
    {"AXOW", 0x410, MD | PUP | CH, OP_CONVERT, AXOW, EXTENDED},
    {"AXST", 0x407, MD | ST, OP_CONVERT, AXST, false},
    {"ADSTAT", 0x468, MD | CH, OP_CONVERT, ADSTAT, false},
    {"ADSTATD", 0x408, MD | CH, OP_CONVERT, ADSTATD, false},
    {"STATST", 0x40F, MD | ST, OP_CONVERT, STATST, false},
    {"ADCVAX", 0x46F, MD | DCP, OP_CONVERT, ADCVAX, false},
    {"ADCVSC", 0x467, MD | DCP, OP_CONVERT, ADCVSC, false},
};

static unsigned last_channel_option(const part_t *part, const command_t *command)
{
    if (command->subject == ADCV || command->subject == ADOW) {
        return part->channels_per_adc;
    }
    const bool status = command->subject == ADSTAT || command->subject == ADSTATD;
    return status && part->extended ? 4 : 6;
}

bool bms_sim_ltc_has_command(const bms_sim_t *sim, const command_t *command, unsigned options)
{
    const part_t *part = sim->ltc->part;
    if (command->traits && !part->extended) {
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
