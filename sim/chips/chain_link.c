/* The serial link: who is awake to hear a frame, whom it is for, and in which order the data travel. */
#include "board/spi.h"
#include "chips/chain.h"

#define HZ_PER_MHZ 1000000U
#define ADDRESS_FLAG 0x80U
#define CLOCK_BYTES_PER_COMM_BYTE 3U

static void wake_core(bms_sim_t *sim, device_t *chip)
{
    chip->asleep = false;
    chip->watchdog_us = chip->ready_us + chip->timing->sleep_us;
    hasten_timer(sim, TIMER_CHIPS, chip->watchdog_us);
    if (sim->chain->family.wake != NULL) {
        sim->chain->family.wake(sim, chip);
    }
}

static void feed_watchdogs(bms_sim_t *sim, uint32_t devices)
{
    for (uint32_t left = devices; left != 0; left &= left - 1) {
        device_t *chip = sim->chain->devices[lowest_bit(left)];
        chip->watchdog_us = later(chip->watchdog_us, sim->now_us + chip->timing->sleep_us);
    }
}

/* A pulse reaches a port. True if that wakes it, and false if it was awake or waking already. */
static bool pulse(bms_sim_t *sim, device_t *chip, uint64_t time_us)
{
    if (time_us < chip->idle_us) {
        chip->idle_us = later(chip->idle_us, time_us + chip->timing->idle_us);
        return false;
    }
    chip->ready_us = time_us + (chip->asleep ? chip->timing->wake_us : chip->timing->ready_us);
    chip->idle_us = chip->ready_us + chip->timing->idle_us;
    if (chip->asleep) {
        wake_core(sim, chip);
    } else if (sim->chain->model->feeding == FED_BY_ANY_EDGE) {
        feed_watchdogs(sim, BIT(chip->index));
    }
    return true;
}

/* Each device wakes the next once it is ready itself. One that was awake passes nothing on. */
static void ripple(bms_sim_t *sim, unsigned device)
{
    const chain_t *chain = sim->chain;
    uint64_t time_us = sim->now_us;
    for (; device < chain->connected && pulse(sim, chain->devices[device], time_us); device++) {
        time_us = chain->devices[device]->ready_us;
    }
}

/* An edge of the select line. Returns the devices that were ready for it, and starts waking others. */
static uint32_t send_edge(bms_sim_t *sim)
{
    const chain_t *chain = sim->chain;
    uint32_t hearing = 0;
    for (unsigned device = 0; device < chain->connected; device++) {
        device_t *chip = chain->devices[device];
        if (is_ready(chip, sim->now_us)) {
            hearing |= BIT(device);
            chip->idle_us = later(chip->idle_us, sim->now_us + chip->timing->idle_us);
        } else if (chain->model->addressed) {
            (void)pulse(sim, chip, sim->now_us);
        } else {
            ripple(sim, device);
            break;
        }
    }
    if (chain->model->feeding == FED_BY_ANY_EDGE) {
        feed_watchdogs(sim, hearing);
    }
    return hearing;
}

static void begin_frame(bms_sim_t *sim, uint32_t clock_hz)
{
    frame_t *frame = &sim->chain->frame;
    frame->too_fast = clock_hz > sim->chain->model->max_clock_mhz * HZ_PER_MHZ;
    frame->command = NULL;
    frame->size = 0;
    frame->reply_size = 0;
    frame->obeying = 0;
    frame->hearing = send_edge(sim);
}

static bool is_filler(const uint8_t *bytes)
{
    return memcmp(bytes, "\xFF\xFF\xFF\xFF", COMMAND_BYTES) == 0 ||
           memcmp(bytes, "\0\0\0\0", COMMAND_BYTES) == 0;
}

/* The devices that a command is meant for. */
static uint32_t find_addressees(bms_sim_t *sim, const command_t *command)
{
    const chain_t *chain = sim->chain;
    const unsigned head = chain->frame.bytes[0];
    const uint32_t all = low_bits(sim->config.ltc.device_count);
    if ((head & ADDRESS_FLAG) && chain->model->addressed) {
        return chain->at_address[head >> 3 & 0x0F];
    }
    if (head >> 3 != 0) {
        bms_sim_violate(sim, BMS_SIM_ADDRESSING, "%s has address bits that these chips do not take",
                        command->name);
        return 0;
    }
    if (chain->model->addressed && all > 1 &&
        (command->operation == OP_READ || command->operation == OP_POLL)) {
        bms_sim_violate(sim, BMS_SIM_ADDRESSING, "%s was broadcast on a shared bus", command->name);
        return 0;
    }
    if (command->operation == OP_READ_ALL && all > 1) {
        bms_sim_violate(sim, BMS_SIM_ADDRESSING, "%s is for a lone chip, and not for a chain", command->name);
        return 0;
    }
    return all;
}

/* What a chip does as soon as the command is complete. The rest waits for the select line to rise. */
static void obey(bms_sim_t *sim, device_t *chip, const command_t *command, unsigned code)
{
    chain_t *chain = sim->chain;
    frame_t *frame = &chain->frame;
    if (command->operation == OP_READ) {
        uint8_t *block = frame->reply + (chain->model->addressed ? 0 : chip->index * BLOCK_BYTES);
        (void)chain->family.read(sim, chip, command, block);
    } else if (command->operation == OP_READ_ALL) {
        frame->reply_size = chain->family.read(sim, chip, command, frame->reply);
    } else {
        chain->family.obey(sim, chip, command, code);
    }
}

static bool misses(bms_sim_t *sim, device_t *chip, const command_t *command)
{
    if (chip->commands_to_miss > 0) {
        chip->commands_to_miss--;
        bms_sim_disturb(sim);
        return true;
    }
    return command->operation == OP_CONVERT && chip->ailments.misses_conversions;
}

static size_t block_count(const bms_sim_t *sim)
{
    return sim->chain->model->addressed ? 1 : sim->config.ltc.device_count;
}

/* Returns the command that has just been sent, or NULL if the chips cannot make one of it. */
static const command_t *decode(bms_sim_t *sim, unsigned code)
{
    const chain_t *chain = sim->chain;
    const frame_t *frame = &chain->frame;
    const command_t *command = &chain->family.commands[chain->command_index[code]];
    if (!has_good_pec15(chain, frame->bytes, 2)) {
        if (!is_filler(frame->bytes)) {
            bms_sim_violate(sim, BMS_SIM_COMMAND_PEC, "%s has a wrong PEC", command->name);
        }
        return NULL;
    }
    if (frame->too_fast) {
        bms_sim_violate(sim, BMS_SIM_SPI_MISUSE, "%s was clocked at more than %u MHz", command->name,
                        chain->model->max_clock_mhz);
        return NULL;
    }
    if (command->operation != OP_UNKNOWN || chain->model->feeding != FED_BY_KNOWN_COMMAND) {
        feed_watchdogs(sim, frame->hearing & low_bits(chain->connected));
    }
    if (command->operation == OP_UNKNOWN) {
        bms_sim_violate(sim, BMS_SIM_UNKNOWN_COMMAND, "this chip has no command 0x%03X", code);
        return NULL;
    }
    return command;
}

static void take_command(bms_sim_t *sim)
{
    chain_t *chain = sim->chain;
    frame_t *frame = &chain->frame;
    const unsigned code = (frame->bytes[0] & 0x07U) << 8 | frame->bytes[1];
    const command_t *command = decode(sim, code);
    if (command == NULL) {
        return;
    }
    frame->command = command;
    const uint32_t addressees = find_addressees(sim, command) & low_bits(chain->connected);
    if ((addressees & ~frame->hearing) && code != chain->model->waking_code) {
        bms_sim_violate(sim, BMS_SIM_NOT_AWAKE, "device %u was not awake for %s",
                        lowest_bit(addressees & ~frame->hearing), command->name);
    }
    if (command->operation == OP_READ) {
        frame->reply_size = block_count(sim) * BLOCK_BYTES;
        memset(frame->reply, 0xFF, frame->reply_size);
    }
    for (uint32_t left = addressees & frame->hearing; left != 0; left &= left - 1) {
        const unsigned device = lowest_bit(left);
        if (!misses(sim, chain->devices[device], command)) {
            frame->obeying |= BIT(device);
            obey(sim, chain->devices[device], command, code);
        }
    }
}

/* The data line is low while any polled chip converts, and on a daisy chain for the first clocks. */
static void answer_poll(const bms_sim_t *sim, uint8_t *data, size_t size, size_t offset, uint64_t end_us)
{
    const chain_t *chain = sim->chain;
    const size_t blind_bits =
        chain->model->addressed ? 0 : (size_t)chain->model->poll_bits * sim->config.ltc.device_count;
    uint64_t done_us = 0;
    for (uint32_t left = chain->frame.obeying; left != 0; left &= left - 1) {
        done_us = later(done_us, chain->devices[lowest_bit(left)]->done_us);
    }
    for (size_t bit = 0; bit < 8 * size; bit++) {
        const uint64_t before_end_us = (8 * size - 1 - bit) * spi_byte_ns(sim) / 8000;
        if (8 * offset + bit < blind_bits || end_us < after(done_us, before_end_us)) {
            data[bit / 8] &= (uint8_t) ~(0x80U >> bit % 8);
        }
    }
}

/* The bytes lie either all within the command or all after it. */
static void exchange(bms_sim_t *sim, uint8_t *data, size_t size, uint64_t end_us)
{
    frame_t *frame = &sim->chain->frame;
    const size_t start = frame->size;
    frame->size += size;
    if (start < COMMAND_BYTES) {
        for (size_t i = 0; i < size; i++) {
            frame->bytes[start + i] = data[i];
            data[i] = 0xFF;
        }
        if (frame->size == COMMAND_BYTES) {
            take_command(sim);
        }
        return;
    }
    const size_t offset = start - COMMAND_BYTES;
    if (offset + size <= frame->reply_size) {
        memcpy(data, frame->reply + offset, size);
        return;
    }
    if (frame->size <= sizeof frame->bytes) {
        memcpy(frame->bytes + start, data, size);
    }
    memset(data, 0xFF, size);
    if (offset < frame->reply_size) {
        memcpy(data, frame->reply + offset, frame->reply_size - offset);
    } else if (frame->obeying != 0 && sim->chain->model->poll_bits != 0 &&
               (frame->command->operation == OP_CONVERT || frame->command->operation == OP_POLL)) {
        answer_poll(sim, data, size, offset, end_us);
    }
}

/* A daisy chain is a shift register: device 0 holds the last block, whatever came before it. */
static void finish_write(bms_sim_t *sim, unsigned device)
{
    const chain_t *chain = sim->chain;
    const frame_t *frame = &chain->frame;
    const size_t from_end = (chain->model->addressed ? 1 : device + 1) * BLOCK_BYTES;
    if (frame->size > sizeof frame->bytes || frame->size < COMMAND_BYTES + from_end) {
        return;
    }
    const uint8_t *block = frame->bytes + (chain->model->addressed ? COMMAND_BYTES : frame->size - from_end);
    if (!chain->family.write(sim, chain->devices[device], frame->command, block)) {
        bms_sim_violate(sim, BMS_SIM_DATA_PEC, "the data of %s for device %u have a wrong PEC",
                        frame->command->name, device);
    }
}

static bool has_right_length(const bms_sim_t *sim, operation_t operation, size_t payload)
{
    switch (operation) {
    case OP_WRITE:
        return payload == block_count(sim) * BLOCK_BYTES;
    case OP_READ:
        return payload > 0 && payload % BLOCK_BYTES == 0;
    case OP_READ_ALL:
        return sim->chain->frame.obeying == 0 || payload == sim->chain->frame.reply_size;
    case OP_CONVERT:
        return payload == 0 || sim->chain->model->poll_bits != 0;
    case OP_POLL:
    case OP_PULSE_S:
    case OP_TRANSMIT:
        return true;
    default:
        return payload == 0;
    }
}

static void finish_command(bms_sim_t *sim)
{
    const frame_t *frame = &sim->chain->frame;
    const operation_t operation = frame->command->operation;
    const size_t payload = frame->size - COMMAND_BYTES;
    if (operation == OP_WRITE || operation == OP_TRANSMIT) {
        for (uint32_t left = frame->obeying & frame->hearing; left != 0; left &= left - 1) {
            const unsigned device = lowest_bit(left);
            if (operation == OP_WRITE) {
                finish_write(sim, device);
            } else {
                bms_sim_device_transmit(sim, sim->chain->devices[device],
                                        payload / CLOCK_BYTES_PER_COMM_BYTE);
            }
        }
    }
    if (!has_right_length(sim, operation, payload)) {
        bms_sim_violate(sim, BMS_SIM_FRAME_LENGTH, "%s was followed by %u bytes", frame->command->name,
                        (unsigned)payload);
    }
}

static void end_frame(bms_sim_t *sim)
{
    chain_t *chain = sim->chain;
    frame_t *frame = &chain->frame;
    frame->hearing &= low_bits(chain->connected);
    if (frame->command != NULL) {
        finish_command(sim);
    }
    /* The clocks have kept these ports awake, however long the frame was. */
    for (unsigned device = 0; device < chain->connected; device++) {
        device_t *chip = chain->devices[device];
        if (frame->hearing & BIT(device)) {
            chip->idle_us = sim->now_us + chip->timing->idle_us;
        }
    }
    if (frame->hearing != low_bits(chain->connected)) {
        (void)send_edge(sim);
    }
    if (frame->command != NULL && frame->command->operation == OP_RESET) {
        for (uint32_t left = frame->obeying; left != 0; left &= left - 1) {
            chain->family.reset(sim, chain->devices[lowest_bit(left)]);
        }
    }
}

void bms_sim_chain_relink(chain_t *chain)
{
    chain->connected = 0;
    while (chain->connected < chain->uncut) {
        if (chain->devices[chain->connected++]->ends_chain) {
            break;
        }
    }
}

void bms_sim_chain_connect(bms_sim_t *sim)
{
    static const spi_chips_t CHIPS = {COMMAND_BYTES, begin_frame, exchange, end_frame};
    bms_sim_spi_connect(sim, sim->config.ltc.bus, &CHIPS);
}
