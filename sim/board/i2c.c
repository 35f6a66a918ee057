/* The MCU's I2C: the time on the wire, clock stretching, and what can go wrong there. */
#include "board/i2c.h"

#include "board/board.h"

#define CLOCKS_PER_BYTE 9U
#define READ_BIT 1U
#define MAX_ADDRESS 0x7FU

typedef enum { I2C_FREE, I2C_ADDRESS, I2C_WRITING, I2C_READING, I2C_UNANSWERED } i2c_phase_t;

typedef struct i2c {
    const i2c_device_t *device; /* NULL if there is none. */
    uint8_t device_bus;
    bool elsewhere; /* The HAL is using a bus with nothing on it. */
    i2c_phase_t phase;
    bool sending; /* The device's last byte was acknowledged, so it has begun the next. */
    uint64_t stretched_until_us;
    unsigned stuck_clocks;
    /* What the faults in force do. */
    bool clock_held;
    bool data_low;
    bool data_high;
    double flip_chance;
} i2c_t;

static const bms_sim_fault_t *in_force(const bms_sim_t *sim, bms_sim_fault_kind_t kind)
{
    return bms_sim_find_fault(sim, kind, BMS_SIM_ALL, BMS_SIM_ALL);
}

static uint8_t over_wire(bms_sim_t *sim, uint8_t byte)
{
    for (unsigned bit = 0; sim->i2c->flip_chance > 0 && bit < 8; bit++) {
        if (bms_sim_random(sim) < sim->i2c->flip_chance) {
            byte ^= (uint8_t)BIT(bit);
            sim->counters.flipped_bits++;
            bms_sim_disturb(sim);
        }
    }
    return byte;
}

bool bms_sim_i2c_clock_held(const bms_sim_t *sim)
{
    return sim->i2c->clock_held || sim->now_us < sim->i2c->stretched_until_us;
}

bool bms_sim_i2c_data_held(const bms_sim_t *sim)
{
    return sim->i2c->data_low || sim->i2c->stuck_clocks > 0;
}

void bms_sim_i2c_pulse(bms_sim_t *sim)
{
    if (sim->i2c->stuck_clocks > 0 && !bms_sim_i2c_clock_held(sim)) {
        sim->i2c->stuck_clocks--;
    }
}

/* A device that has begun a byte keeps the data line low for as long as that begins with zeros. */
static void abandon_byte(bms_sim_t *sim)
{
    i2c_t *i2c = sim->i2c;
    if (i2c->sending) {
        const unsigned byte = i2c->device->read(sim);
        for (unsigned bit = 0x80; bit != 0 && !(byte & bit); bit >>= 1) {
            i2c->stuck_clocks++;
        }
        i2c->sending = false;
    }
}

static bool lines_are_free(bms_sim_t *sim)
{
    abandon_byte(sim);
    return !bms_sim_i2c_clock_held(sim) && !bms_sim_i2c_data_held(sim);
}

bool bms_sim_i2c_start(bms_sim_t *sim)
{
    i2c_t *i2c = sim->i2c;
    if (!lines_are_free(sim)) {
        return false;
    }
    sim->counters.i2c_transfers += i2c->phase == I2C_FREE;
    if (i2c->device != NULL) {
        i2c->device->start(sim, i2c->phase != I2C_FREE);
    }
    i2c->phase = I2C_ADDRESS;
    return true;
}

void bms_sim_i2c_stop(bms_sim_t *sim)
{
    i2c_t *i2c = sim->i2c;
    if (!lines_are_free(sim)) {
        return;
    }
    if (i2c->device != NULL && i2c->phase != I2C_FREE) {
        i2c->device->stop(sim);
    }
    i2c->phase = I2C_FREE;
}

/* Whether the device gets to see the byte that is clocked now. */
static bool byte_passes(bms_sim_t *sim)
{
    i2c_t *i2c = sim->i2c;
    sim->counters.i2c_bytes++;
    if (sim->now_us < i2c->stretched_until_us) {
        bms_sim_violate(sim, BMS_SIM_I2C_MISUSE, "a byte was clocked while the chip stretched the clock");
    }
    const bool blocked = bms_sim_i2c_clock_held(sim) || bms_sim_i2c_data_held(sim) || i2c->data_high;
    if (i2c->phase != I2C_FREE && (blocked || i2c->device == NULL || i2c->elsewhere)) {
        i2c->phase = I2C_UNANSWERED;
    }
    return i2c->phase != I2C_FREE && i2c->phase != I2C_UNANSWERED;
}

bool bms_sim_i2c_write(bms_sim_t *sim, uint8_t byte)
{
    i2c_t *i2c = sim->i2c;
    if (!byte_passes(sim) || i2c->phase == I2C_READING) {
        return bms_sim_i2c_data_held(sim);
    }
    const uint8_t heard = over_wire(sim, byte);
    const bool is_address = i2c->phase == I2C_ADDRESS;
    const bool acknowledged = is_address ? i2c->device->address(sim, heard) : i2c->device->write(sim, heard);
    if (!acknowledged) {
        i2c->phase = I2C_UNANSWERED;
    } else if (is_address) {
        i2c->phase = heard & READ_BIT ? I2C_READING : I2C_WRITING;
    }
    return acknowledged;
}

uint8_t bms_sim_i2c_read(bms_sim_t *sim, bool acknowledge)
{
    i2c_t *i2c = sim->i2c;
    i2c->sending = false;
    if (!byte_passes(sim) || i2c->phase != I2C_READING) {
        return bms_sim_i2c_data_held(sim) ? 0x00 : 0xFF;
    }
    i2c->sending = acknowledge;
    i2c->phase = acknowledge ? I2C_READING : I2C_UNANSWERED;
    return over_wire(sim, i2c->device->read(sim));
}

/* One call of the HAL. Its steps do nothing once one of them has failed. */
typedef struct {
    bms_sim_t *sim;
    bms_status_t status;
    uint32_t slack_us; /* What is left for waiting. */
    uint32_t owed_ns;  /* Time on the wire that does not yet make a microsecond. */
} transfer_t;

static void run_clock(transfer_t *transfer, unsigned clocks)
{
    const uint32_t total_ns = transfer->owed_ns + clocks * (1000000000U / transfer->sim->config.board.i2c_hz);
    transfer->owed_ns = total_ns % 1000;
    bms_sim_advance(transfer->sim, total_ns / 1000);
}

/* Waits until the clock is let go, and then runs it. Returns whether the transfer goes on. */
static bool proceed(transfer_t *transfer, unsigned clocks)
{
    bms_sim_t *sim = transfer->sim;
    while (transfer->status == BMS_OK && bms_sim_i2c_clock_held(sim)) {
        const uint64_t free_us =
            sim->i2c->clock_held ? sim->due_us[TIMER_FAULTS] : sim->i2c->stretched_until_us;
        const uint32_t wait_us = (uint32_t)earlier(free_us - sim->now_us, transfer->slack_us);
        transfer->status = transfer->slack_us > 0 ? BMS_OK : BMS_ERR_TIMEOUT;
        transfer->slack_us -= wait_us;
        bms_sim_advance(sim, wait_us);
    }
    if (transfer->status == BMS_OK) {
        run_clock(transfer, clocks);
        transfer->status = sim->mcu_down ? BMS_ERR_HAL : BMS_OK;
    }
    return transfer->status == BMS_OK;
}

static void send(transfer_t *transfer, uint8_t byte)
{
    if (proceed(transfer, CLOCKS_PER_BYTE) && !bms_sim_i2c_write(transfer->sim, byte)) {
        transfer->status = BMS_ERR_NO_REPLY;
    }
}

static void send_address(transfer_t *transfer, uint8_t byte)
{
    if (proceed(transfer, 0) && !bms_sim_i2c_start(transfer->sim)) {
        bms_sim_advance(transfer->sim, transfer->slack_us);
        transfer->status = BMS_ERR_TIMEOUT;
    }
    send(transfer, byte);
}

/* Ends with a stop, and frees the bus first if a line is held. */
static bms_status_t finish(transfer_t *transfer)
{
    bms_sim_t *sim = transfer->sim;
    (void)proceed(transfer, 0);
    if (transfer->status == BMS_ERR_HAL) {
        return BMS_ERR_HAL;
    }
    if (!lines_are_free(sim)) {
        transfer->status = BMS_ERR_TIMEOUT;
        for (unsigned pulse = 0; pulse < CLOCKS_PER_BYTE; pulse++) {
            bms_sim_i2c_pulse(sim);
        }
        bms_sim_disturb(sim);
    }
    bms_sim_i2c_stop(sim);
    sim->i2c->phase = I2C_FREE;
    return transfer->status;
}

static bms_status_t hal_i2c_transfer(void *context, uint8_t bus, uint8_t address, uint8_t *data,
                                     uint8_t write_size, uint8_t read_size)
{
    bms_sim_t *sim = context;
    if (write_size == 0 || address > MAX_ADDRESS) {
        bms_sim_violate(sim, BMS_SIM_I2C_MISUSE, "a transfer on I2C bus %u %s", bus,
                        write_size == 0 ? "writes no bytes" : "has an address of 8 bits");
        return BMS_ERR_HAL;
    }
    if (!begin_call(sim, BMS_SIM_HAL_I2C)) {
        bms_sim_disturb(sim);
        return BMS_ERR_HAL;
    }
    const bms_sim_fault_t *late = in_force(sim, BMS_SIM_HAL_LATE);
    bms_sim_advance(sim, late != NULL ? BMS_SIM_SECONDS(late->value * bms_sim_random(sim)) : 0);

    transfer_t transfer = {.sim = sim, .status = BMS_OK, .slack_us = BMS_I2C_SLACK_US};
    sim->i2c->elsewhere = bus != sim->i2c->device_bus;
    send_address(&transfer, (uint8_t)(address << 1));
    for (unsigned i = 0; i < write_size; i++) {
        send(&transfer, data[i]);
    }
    if (read_size > 0) {
        send_address(&transfer, (uint8_t)(address * 2U + READ_BIT));
    }
    for (unsigned i = 0; i < read_size && proceed(&transfer, CLOCKS_PER_BYTE); i++) {
        data[i] = bms_sim_i2c_read(sim, i + 1 < read_size);
    }
    sim->i2c->elsewhere = false;
    return finish(&transfer);
}

static void strike(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    if (fault->kind == BMS_SIM_I2C_STUCK) {
        sim->i2c->stuck_clocks = (unsigned)fault->value;
        bms_sim_disturb(sim);
    }
}

static void afflict(bms_sim_t *sim)
{
    i2c_t *i2c = sim->i2c;
    const bms_sim_fault_t *errors = in_force(sim, BMS_SIM_BIT_ERRORS);
    i2c->clock_held = in_force(sim, BMS_SIM_CLOCK_HELD) != NULL;
    i2c->data_low = in_force(sim, BMS_SIM_DATA_STUCK_LOW) != NULL;
    i2c->data_high = in_force(sim, BMS_SIM_DATA_STUCK_HIGH) != NULL;
    i2c->flip_chance = errors != NULL ? errors->value : 0;
}

/* The MCU lets go of the lines, and the device knows nothing of it. */
static void break_off(bms_sim_t *sim)
{
    abandon_byte(sim);
    sim->i2c->phase = I2C_FREE;
}

bool bms_sim_i2c_bus_start(bms_sim_t *sim)
{
    static const listener_t LISTENER = {
        .fault_begins = strike, .faults_changed = afflict, .mcu_halted = break_off};
    sim->i2c = bms_sim_allocate(sim, 1, sizeof *sim->i2c);
    if (sim->i2c == NULL) {
        return false;
    }
    sim->hal.i2c_transfer = hal_i2c_transfer;
    bms_sim_listen(sim, &LISTENER);
    return true;
}

void bms_sim_i2c_connect(bms_sim_t *sim, uint8_t bus, const i2c_device_t *device)
{
    sim->i2c->device = device;
    sim->i2c->device_bus = bus;
}

void bms_sim_i2c_stretch(bms_sim_t *sim, uint32_t duration_us)
{
    sim->i2c->stretched_until_us = sim->now_us + duration_us;
}
