/* The registers through which subcommands and data memory pass, and the time that each takes. */
#include "chips/bq/bq.h"

#define BUSY 0xFFFFU
#define OVERHEAD 4U /* The length counts the code, the checksum and itself. */
#define WRITE_US 200U

static uint8_t checksum_of(const mailbox_t *mailbox, unsigned size)
{
    unsigned sum = (mailbox->code & 0xFFU) + (mailbox->code >> 8U);
    for (unsigned i = 0; i < size; i++) {
        sum += mailbox->buffer[i];
    }
    return (uint8_t)~sum;
}

static void fill_buffer(bms_sim_t *sim, const subcommand_t *subcommand)
{
    mailbox_t *mailbox = &sim->bq->ram.mailbox;
    memset(mailbox->buffer, 0, subcommand->size);
    if (subcommand->read != NULL) {
        subcommand->read(sim, mailbox->buffer);
    }
    for (unsigned i = 0; i < BUFFER_SIZE && is_memory(mailbox->code) && is_memory(mailbox->code + i); i++) {
        mailbox->buffer[i] = (uint8_t)setting_u8(sim->bq, mailbox->code + i);
    }
    mailbox->length = (uint8_t)(subcommand->size + OVERHEAD);
    mailbox->checksum = checksum_of(mailbox, subcommand->size);
}

void bms_sim_bq_finish_job(bms_sim_t *sim)
{
    mailbox_t *mailbox = &sim->bq->ram.mailbox;
    const subcommand_t *subcommand = bms_sim_bq_subcommand(mailbox->code);
    const job_t job = mailbox->job;
    if (job == JOB_NONE) {
        return;
    }
    mailbox->job = JOB_NONE;
    mailbox->echo = job == JOB_READ || !sim->config.bq.doubts.only_reads_echo ? mailbox->code : BUSY;
    if (job == JOB_READ) {
        fill_buffer(sim, subcommand);
    } else if (job == JOB_COMMAND && subcommand->run != NULL) {
        subcommand->run(sim);
    } else if (job == JOB_WRITE && is_memory(mailbox->code)) {
        bms_sim_bq_store(sim, mailbox->code, mailbox->buffer, mailbox->length - OVERHEAD);
    } else if (job == JOB_WRITE && subcommand->write != NULL) {
        subcommand->write(sim, mailbox->buffer);
    }
    bms_sim_bq_drive_fets(sim, false);
}

/* A job waits for the time of the one before it. */
static void begin_job(bms_sim_t *sim, job_t job, uint32_t typical_us)
{
    ram_t *ram = &sim->bq->ram;
    const uint64_t earlier_due_us = ram->due_us[EVENT_SUBCOMMAND];
    const uint64_t wait_us = earlier_due_us != BMS_SIM_NEVER ? earlier_due_us - sim->now_us : 0;
    ram->mailbox.job = job;
    ram->mailbox.echo = BUSY;
    plan(sim, EVENT_SUBCOMMAND, wait_us + at_corner(sim->bq, typical_us));
}

/* A command or a write is done before the next begins. A read that nobody awaits is dropped. */
static void clear_way(bms_sim_t *sim)
{
    ram_t *ram = &sim->bq->ram;
    if (ram->mailbox.job == JOB_READ) {
        ram->mailbox.job = JOB_NONE;
        ram->due_us[EVENT_SUBCOMMAND] = BMS_SIM_NEVER;
    }
    bms_sim_bq_finish_job(sim);
}

static bool misses(bms_sim_t *sim, uint16_t code)
{
    bq_t *bq = sim->bq;
    if (bq->commands_to_miss > 0) {
        bq->commands_to_miss--;
        bms_sim_disturb(sim);
        return true;
    }
    if (sim->now_us < bq->ram.mailbox.deaf_us) {
        MISTAKE(sim, BMS_SIM_ADC_BUSY, "0x%04X came less than %u us after a write", code, WRITE_US);
        return true;
    }
    return false;
}

void bms_sim_bq_post_code(bms_sim_t *sim, uint16_t code)
{
    bq_t *bq = sim->bq;
    mailbox_t *mailbox = &bq->ram.mailbox;
    const subcommand_t *subcommand = bms_sim_bq_subcommand(code);
    if (bms_sim_bq_is_irreversible(code)) {
        bq->record.irreversible++;
        bq->record.last_irreversible = code;
        bms_sim_violate(sim, BMS_SIM_IRREVERSIBLE, "the subcommand 0x%04X cannot be undone", code);
    }
    mailbox->ignoring = true;
    if (misses(sim, code)) {
        return;
    }
    clear_way(sim);
    mailbox->earlier_code = mailbox->code;
    mailbox->earlier_us = mailbox->code_us;
    mailbox->code = code;
    mailbox->code_us = sim->now_us;
    mailbox->echo = BUSY;
    if (subcommand == NULL) {
        MISTAKE(sim, BMS_SIM_UNKNOWN_COMMAND, "the chip has no subcommand or setting 0x%04X", code);
    } else if (is_listening(bq) && !(subcommand->needs_unsealed && bq->ram.security == SEALED)) {
        mailbox->ignoring = false;
        begin_job(sim, subcommand->size > 0 ? JOB_READ : JOB_COMMAND, subcommand->typical_us);
    }
}

void bms_sim_bq_post_data(bms_sim_t *sim, unsigned index, uint8_t byte)
{
    mailbox_t *mailbox = &sim->bq->ram.mailbox;
    if (!mailbox->ignoring) {
        clear_way(sim);
        *(index < BUFFER_SIZE ? &mailbox->buffer[index] : &mailbox->checksum) = byte;
    }
}

void bms_sim_bq_commit(bms_sim_t *sim, uint8_t length)
{
    mailbox_t *mailbox = &sim->bq->ram.mailbox;
    const subcommand_t *subcommand = bms_sim_bq_subcommand(mailbox->code);
    if (mailbox->ignoring || subcommand == NULL) {
        return;
    }
    const bool to_memory = is_memory(mailbox->code);
    const unsigned size = length - OVERHEAD;
    if (length < OVERHEAD || size > BUFFER_SIZE || (to_memory ? size == 0 : size < subcommand->size)) {
        MISTAKE(sim, BMS_SIM_FRAME_LENGTH, "a length of %u does not fit 0x%04X", length, mailbox->code);
    } else if (mailbox->checksum != checksum_of(mailbox, size)) {
        MISTAKE(sim, BMS_SIM_DATA_PEC, "the data for 0x%04X have a wrong checksum", mailbox->code);
    } else {
        mailbox->length = length;
        mailbox->deaf_us = sim->now_us + (sim->bq->corner == BMS_SIM_HARSH ? WRITE_US : 0);
        begin_job(sim, JOB_WRITE, to_memory ? WRITE_US * 2 / 3 : subcommand->typical_us);
    }
}
