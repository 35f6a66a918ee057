/* The direct commands, whichever bus brings them. */
#include "chips/bq/bq.h"

enum {
    CONTROL_DEEPSLEEP = 0x0004,
    STATUS_CFGUPDATE = 0x0001,
    STATUS_SLEEP_EN = 0x0004,
    STATUS_POR = 0x0008,
    STATUS_OTPB = 0x0080, /* The supply never suits OTP programming. */
    STATUS_SEC_SHIFT = 8,
    STATUS_FUSE = 0x0400,
    STATUS_SS = 0x0800,
    STATUS_PF = 0x1000,
    STATUS_SLEEP = 0x8000,
};

static unsigned battery_status(const ram_t *ram)
{
    return STATUS_OTPB | (ram->mode == BMS_SIM_BQ_CONFIG_UPDATE ? STATUS_CFGUPDATE : 0U) |
           (ram->sleep_enabled ? STATUS_SLEEP_EN : 0U) | (ram->por ? STATUS_POR : 0U) |
           (unsigned)ram->security << STATUS_SEC_SHIFT | (ram->fuse ? STATUS_FUSE : 0U) |
           (ram->safety.faults != 0 ? STATUS_SS : 0U) | (ram->permanent_fail ? STATUS_PF : 0U) |
           (ram->mode == BMS_SIM_BQ_SLEEP ? STATUS_SLEEP : 0U);
}

static unsigned word_at(const bq_t *bq, unsigned address)
{
    const ram_t *ram = &bq->ram;
    const mailbox_t *mailbox = &ram->mailbox;
    if (address >= REG_BUFFER && address < REG_CHECKSUM) {
        return mailbox->buffer[address - REG_BUFFER] + 256U * mailbox->buffer[address - REG_BUFFER + 1];
    }
    switch (address) {
    case REG_CONTROL_STATUS:
        return ram->mode == BMS_SIM_BQ_DEEPSLEEP ? CONTROL_DEEPSLEEP : 0;
    case REG_SAFETY_A:
    case REG_SAFETY_B:
    case REG_SAFETY_C: {
        const unsigned shift = (address - REG_SAFETY_A) * 4;
        return (ram->safety.alerts >> shift & 0xFFU) | (ram->safety.faults >> shift & 0xFFU) << 8;
    }
    case REG_BATTERY_STATUS:
        return battery_status(ram);
    case REG_SUBCOMMAND:
        return mailbox->echo;
    case REG_CHECKSUM:
        return mailbox->checksum + 256U * mailbox->length;
    case REG_ALARM_STATUS:
        return ram->alarms;
    case REG_ALARM_RAW:
        return bms_sim_bq_raw_alarms(bq);
    case REG_ALARM_ENABLE:
        return ram->alarms_enabled;
    case REG_FET_STATUS - 1:
        return (ram->fets | ram->diode_fets | (ram->alarms != 0 ? FET_STATUS_ALERT : 0U)) << 8;
    default:
        return ram->meter.words[address / 2];
    }
}

uint8_t bms_sim_bq_read_register(bms_sim_t *sim)
{
    const bms_sim_bq_doubts_t *doubts = &sim->config.bq.doubts;
    bq_t *bq = sim->bq;
    port_t *port = &bq->ram.port;
    const mailbox_t *mailbox = &bq->ram.mailbox;
    const unsigned address = port->pointer++;
    if (address >= REG_END) {
        MISTAKE(sim, BMS_SIM_UNKNOWN_COMMAND, "the chip has no register 0x%02X", address);
        return 0xFF;
    }
    /* A read that begins at 0x3E can tell that the buffer was not ready. */
    if (address == port->first && address >= REG_BUFFER && address <= REG_LENGTH &&
        mailbox->job == JOB_READ) {
        MISTAKE(sim, BMS_SIM_EARLY_READ, "0x%02X was read before 0x%04X had ended", address, mailbox->code);
    }
    const unsigned word = word_at(bq, address & ~1U);
    const bool second_of_word = address % 2 == 1 && address != port->first;
    if (!second_of_word || doubts->torn_reads) {
        port->high_byte = (uint8_t)(word >> 8);
    }
    bms_sim_bq_hear_host(sim);
    if (address == REG_LENGTH && second_of_word && doubts->length_loads_next && mailbox->job == JOB_NONE &&
        is_memory(mailbox->code) && is_memory(mailbox->code + BUFFER_SIZE)) {
        bms_sim_bq_post_code(sim, (uint16_t)(mailbox->code + BUFFER_SIZE));
    }
    return bq->ailments.blank ? 0xFF : address % 2 == 0 ? (uint8_t)word : port->high_byte;
}

static void write_alarms(bms_sim_t *sim, unsigned address, uint8_t byte)
{
    ram_t *ram = &sim->bq->ram;
    const unsigned shift = address % 2 * 8;
    if (address < REG_ALARM_RAW) {
        ram->alarms &= (uint16_t) ~(byte << shift);
    } else {
        ram->alarms_enabled = (uint16_t)((ram->alarms_enabled & ~(0xFFU << shift)) | (unsigned)byte << shift);
    }
    bms_sim_bq_raise_alarms(sim, 0);
}

void bms_sim_bq_write_register(bms_sim_t *sim, uint8_t byte)
{
    ram_t *ram = &sim->bq->ram;
    const unsigned address = ram->port.pointer++;
    const unsigned word = address & ~1U;
    bms_sim_bq_hear_host(sim);
    if (word == REG_SUBCOMMAND || word == REG_CONTROL_STATUS) { /* The second takes subcommands too. */
        if (address == word) {
            ram->mailbox.low_byte = byte;
        } else {
            bms_sim_bq_post_code(sim, (uint16_t)(ram->mailbox.low_byte | byte << 8));
        }
    } else if (address >= REG_BUFFER && address <= REG_CHECKSUM) {
        bms_sim_bq_post_data(sim, address - REG_BUFFER, byte);
    } else if (address == REG_LENGTH && ram->port.first == REG_LENGTH && !speaks_spi(&ram->port)) {
        MISTAKE(sim, BMS_SIM_FRAME_LENGTH, "the checksum and the length were not written together");
    } else if (address == REG_LENGTH) {
        bms_sim_bq_commit(sim, byte);
    } else if (word == REG_ALARM_STATUS || word == REG_ALARM_ENABLE) {
        write_alarms(sim, address, byte);
    } else {
        MISTAKE(sim, BMS_SIM_UNKNOWN_COMMAND, "the register 0x%02X cannot be written", address);
    }
}
