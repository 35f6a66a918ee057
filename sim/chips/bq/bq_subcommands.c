/* What each subcommand does. Those that only report something not simulated give zeros of the right length.
 */
#include "chips/bq/bq.h"

#define REPEAT_WITHIN_US (4 * SECOND_US)

enum {
    DEEPSLEEP = 0x000F,
    SHUTDOWN = 0x0010,
    FUSE_TOGGLE = 0x001D,
    SEAL = 0x0030,
    OTP_WRITE = 0x00A1,
    PF_FORCE_A = 0x2857,
    PF_FORCE_B = 0x29A3,
    UNSEAL_KEY_1 = 0x0414,
    UNSEAL_KEY_2 = 0x3672,
    FULL_ACCESS_KEY = 0xFFFF,
};

static bool follows(const mailbox_t *mailbox, uint16_t code)
{
    return mailbox->earlier_code == code && mailbox->code_us - mailbox->earlier_us <= REPEAT_WITHIN_US;
}

static void put_word(uint8_t *data, unsigned offset, unsigned value)
{
    data[offset] = (uint8_t)value;
    data[offset + 1] = (uint8_t)(value >> 8);
}

static void put_long(uint8_t *data, unsigned offset, uint32_t value)
{
    put_word(data, offset, value);
    put_word(data, offset + 2, value >> 16);
}

static void device_number(bms_sim_t *sim, uint8_t *data)
{
    put_word(data, 0, sim->config.bq.device_number);
}

static void manufacturing_status(bms_sim_t *sim, uint8_t *data)
{
    put_word(data, 0, sim->bq->ram.manufacturing);
}

static void dastatus5(bms_sim_t *sim, uint8_t *data)
{
    enum { REFERENCE = 0, MAX_CELL = 4, MIN_CELL = 6, SUM = 8, CC3 = 20, CC1 = 22 };
    const bq_t *bq = sim->bq;
    const meter_t *meter = &bq->ram.meter;
    int highest_mv = INT16_MIN;
    int lowest_mv = INT16_MAX;
    int sum_mv = 0;
    for (uint32_t left = used_inputs(bq); left != 0; left &= left - 1) {
        const int cell_mv = (int16_t)meter->words[REG_CELLS / 2 + lowest_bit(left)];
        highest_mv = cell_mv > highest_mv ? cell_mv : highest_mv;
        lowest_mv = cell_mv < lowest_mv ? cell_mv : lowest_mv;
        sum_mv += cell_mv;
    }
    put_word(data, REFERENCE, (unsigned)clamp(meter->results[SIGNAL_REFERENCE] + 0.5, 0, INT16_MAX));
    put_word(data, MAX_CELL, (unsigned)highest_mv);
    put_word(data, MIN_CELL, (unsigned)lowest_mv);
    put_word(data, SUM, (unsigned)((sum_mv + 5) / 10));
    put_word(data, CC3, bms_sim_bq_current_word(bq, meter->cc1_a)); /* Its mean is about as long. */
    put_word(data, CC1, bms_sim_bq_current_word(bq, meter->cc1_a));
}

static void dastatus6(bms_sim_t *sim, uint8_t *data)
{
    const meter_t *meter = &sim->bq->ram.meter;
    const double passed = clamp(meter->passed, INT32_MIN, INT32_MAX);
    const double whole = floor(passed);
    put_long(data, 0, (uint32_t)(int32_t)whole);
    put_long(data, 4, (uint32_t)clamp((passed - whole) * 0x1p32, 0, UINT32_MAX));
    put_long(data, 8, (uint32_t)((sim->now_us - meter->passed_since_us) / SECOND_US));
}

static void active_cells(bms_sim_t *sim, uint8_t *data)
{
    put_word(data, 0, sim->bq->ram.balancer.active);
}

static void set_active_cells(bms_sim_t *sim, const uint8_t *data)
{
    bms_sim_bq_balance(sim, (uint16_t)(data[0] | data[1] << 8));
}

static void set_balancing_level(bms_sim_t *sim, const uint8_t *data)
{
    const bq_t *bq = sim->bq;
    uint32_t inputs = 0;
    for (uint32_t left = used_inputs(bq); left != 0; left &= left - 1) {
        const int cell_mv = (int16_t)bq->ram.meter.words[REG_CELLS / 2 + lowest_bit(left)];
        inputs |= cell_mv > (data[0] | data[1] << 8) ? BIT(lowest_bit(left)) : 0;
    }
    bms_sim_bq_balance(sim, (uint16_t)inputs);
}

static void block_fets(bms_sim_t *sim, unsigned blocks)
{
    if (setting_u8(sim->bq, FET_OPTIONS) & OPTION_HOST) {
        sim->bq->ram.host_blocks = (uint8_t)blocks;
    }
}

static void discharge_off(bms_sim_t *sim)
{
    block_fets(sim, sim->bq->ram.host_blocks | FET_DSG);
}

static void charge_off(bms_sim_t *sim)
{
    block_fets(sim, sim->bq->ram.host_blocks | FET_CHG);
}

static void all_fets_off(bms_sim_t *sim)
{
    block_fets(sim, FET_BOTH);
}

static void all_fets_on(bms_sim_t *sim)
{
    block_fets(sim, 0);
}

static void fet_control(bms_sim_t *sim, const uint8_t *data)
{
    enum { DSG_OFF = 0x01, CHG_OFF = 0x04 };
    const bms_sim_bq_doubts_t *doubts = &sim->config.bq.doubts;
    const unsigned blocks = doubts->fet_control_as_status
                                ? data[0] & (unsigned)FET_BOTH
                                : (data[0] & DSG_OFF ? FET_DSG : 0U) | (data[0] & CHG_OFF ? FET_CHG : 0U);
    if (doubts->fet_control_drops_both && blocks != sim->bq->ram.host_blocks) {
        sim->bq->ram.fets = 0;
    }
    block_fets(sim, blocks);
}

static void toggle_fet_enable(bms_sim_t *sim)
{
    sim->bq->ram.manufacturing ^= MFG_FET_EN;
}

static void toggle_pf_enable(bms_sim_t *sim)
{
    sim->bq->ram.manufacturing ^= MFG_PF_EN;
}

static void toggle_charge_test(bms_sim_t *sim)
{
    sim->bq->ram.manufacturing ^= MFG_CHG_TEST;
}

static void toggle_discharge_test(bms_sim_t *sim)
{
    sim->bq->ram.manufacturing ^= MFG_DSG_TEST;
}

static void set_config_update(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    bq->record.config_updates += bq->ram.mode != BMS_SIM_BQ_CONFIG_UPDATE;
    bq->ram.manufacturing = (uint16_t)setting_u16(bq, MFG_STATUS_INIT);
    bms_sim_bq_pause(sim, BMS_SIM_BQ_CONFIG_UPDATE);
}

static void exit_config_update(bms_sim_t *sim)
{
    const bms_sim_bq_doubts_t *doubts = &sim->config.bq.doubts;
    bq_t *bq = sim->bq;
    if (bq->ram.mode != BMS_SIM_BQ_CONFIG_UPDATE) {
        return;
    }
    bq->ram.por = false;
    if (!doubts->mfg_status_on_entry_only) {
        bq->ram.manufacturing = (uint16_t)setting_u16(bq, MFG_STATUS_INIT);
    }
    if (doubts->comm_type_on_exit) {
        bms_sim_bq_apply_comm_type(sim);
    }
    bms_sim_bq_apply_settings(sim);
    bms_sim_bq_run(sim);
}

static void sleep_enable(bms_sim_t *sim)
{
    sim->bq->ram.sleep_enabled = true;
    sim->bq->ram.sleep_refused = false;
}

static void sleep_disable(bms_sim_t *sim)
{
    ram_t *ram = &sim->bq->ram;
    ram->sleep_enabled = false;
    ram->sleep_refused = ram->mode == BMS_SIM_BQ_CONFIG_UPDATE && sim->config.bq.doubts.sleep_disable_kept;
    bms_sim_bq_leave_sleep(sim);
}

static void deepsleep(bms_sim_t *sim)
{
    if (is_running(sim->bq) && follows(&sim->bq->ram.mailbox, DEEPSLEEP)) {
        bms_sim_bq_pause(sim, BMS_SIM_BQ_DEEPSLEEP);
    }
}

static void exit_deepsleep(bms_sim_t *sim)
{
    if (sim->bq->ram.mode == BMS_SIM_BQ_DEEPSLEEP) {
        plan(sim, EVENT_STARTED, QUARTER_US);
    }
}

static void shut_down(bms_sim_t *sim)
{
    if (sim->bq->ram.security != SEALED || follows(&sim->bq->ram.mailbox, SHUTDOWN)) {
        bms_sim_bq_shut_down(sim);
    }
}

static void recover_ocdl(bms_sim_t *sim)
{
    bms_sim_bq_release_latch(sim->bq, OCDL);
}

static void recover_scdl(bms_sim_t *sim)
{
    bms_sim_bq_release_latch(sim->bq, SCDL);
}

static void swap_to_i2c(bms_sim_t *sim)
{
    sim->bq->ram.port.comm_type = COMM_I2C;
}

static void swap_to_spi(bms_sim_t *sim)
{
    sim->bq->ram.port.comm_type = COMM_SPI_CRC;
}

static void swap_to_hdq(bms_sim_t *sim)
{
    sim->bq->ram.port.comm_type = COMM_NONE;
}

static void take_key(bms_sim_t *sim)
{
    ram_t *ram = &sim->bq->ram;
    if (ram->security == SEALED && ram->mailbox.code == UNSEAL_KEY_2 &&
        follows(&ram->mailbox, UNSEAL_KEY_1)) {
        ram->security = UNSEALED;
    } else if (ram->security == UNSEALED && ram->mailbox.code == FULL_ACCESS_KEY &&
               follows(&ram->mailbox, FULL_ACCESS_KEY)) {
        ram->security = FULL_ACCESS;
    }
}

static void seal(bms_sim_t *sim)
{
    sim->bq->ram.security = SEALED;
}

static void toggle_fuse(bms_sim_t *sim)
{
    sim->bq->ram.fuse = !sim->bq->ram.fuse;
}

static void force_permanent_fail(bms_sim_t *sim)
{
    sim->bq->ram.permanent_fail |= follows(&sim->bq->ram.mailbox, PF_FORCE_A);
}

#define COMMAND(number, us, function) .code = (number), .typical_us = (us), .run = (function)
#define DATA(number, us, bytes) .code = (number), .typical_us = (us), .size = (bytes)

static const subcommand_t SUBCOMMANDS[] = {
    {DATA(0x0001, 400, 2), .read = device_number},
    {DATA(0x0002, 400, 6)},  /* FW_VERSION */
    {DATA(0x0003, 400, 2)},  /* HW_VERSION */
    {DATA(0x0004, 8500, 2)}, /* IROM_SIG */
    {DATA(0x0005, 450, 2)},  /* STATIC_CFG_SIG */
    {DATA(0x0007, 650, 2)},  /* PREV_MACWRITE */
    {DATA(0x0009, 650, 2)},  /* DROM_SIG */
    {COMMAND(0x000E, 500, exit_deepsleep)},
    {COMMAND(DEEPSLEEP, 500, deepsleep)},
    {COMMAND(SHUTDOWN, 500, shut_down)},
    {COMMAND(0x0012, 500, bms_sim_bq_reset), .needs_unsealed = true},
    {COMMAND(0x001C, 550, NULL)}, /* PDSGTEST */
    {COMMAND(FUSE_TOGGLE, 500, toggle_fuse), .needs_unsealed = true},
    {COMMAND(0x001E, 900, NULL)}, /* PCHGTEST */
    {COMMAND(0x001F, 550, toggle_charge_test), .needs_unsealed = true},
    {COMMAND(0x0020, 550, toggle_discharge_test), .needs_unsealed = true},
    {COMMAND(0x0022, 500, toggle_fet_enable), .needs_unsealed = true},
    {COMMAND(0x0024, 500, toggle_pf_enable), .needs_unsealed = true},
    {COMMAND(SEAL, 500, seal)},
    {DATA(0x0035, 500, 8), .needs_unsealed = true}, /* SECURITY_KEYS */
    {DATA(0x0053, 500, 5)},                         /* SAVED_PF_STATUS */
    {DATA(0x0057, 605, 2), .read = manufacturing_status},
    {DATA(0x0070, 660, 32)}, /* MANU_DATA */
    {DATA(0x0071, 660, 32)}, /* DASTATUS1 to 4 */
    {DATA(0x0072, 660, 32)},
    {DATA(0x0073, 660, 32)},
    {DATA(0x0074, 660, 32)},
    {DATA(0x0075, 660, 32), .read = dastatus5},
    {DATA(0x0076, 660, 32), .read = dastatus6},
    {DATA(0x0077, 660, 32)}, /* DASTATUS7 */
    {DATA(0x0080, 660, 32)}, /* CUV_SNAPSHOT */
    {DATA(0x0081, 660, 32)}, /* COV_SNAPSHOT */
    {COMMAND(0x0082, 600, bms_sim_bq_reset_charge)},
    {DATA(0x0083, 560, 2), .read = active_cells, .write = set_active_cells},
    {DATA(0x0084, 480, 2), .write = set_balancing_level},
    {DATA(0x0085, 575, 2)}, /* CBSTATUS1 to 3 */
    {DATA(0x0086, 575, 32)},
    {DATA(0x0087, 575, 32)},
    {COMMAND(0x008A, 500, NULL)}, /* PTO_RECOVER */
    {COMMAND(0x0090, 2000, set_config_update), .needs_unsealed = true},
    {COMMAND(0x0092, 1000, exit_config_update)},
    {COMMAND(0x0093, 550, discharge_off)},
    {COMMAND(0x0094, 550, charge_off)},
    {COMMAND(0x0095, 550, all_fets_off)},
    {COMMAND(0x0096, 500, all_fets_on)},
    {DATA(0x0097, 495, 1), .write = fet_control},
    {DATA(0x0098, 450, 1)}, /* REG12_CONTROL */
    {COMMAND(0x0099, 500, sleep_enable)},
    {COMMAND(0x009A, 500, sleep_disable)},
    {COMMAND(0x009B, 500, recover_ocdl)},
    {COMMAND(0x009C, 500, recover_scdl)},
    {COMMAND(0x009D, 500, NULL)}, /* LOAD_DETECT_RESTART, _ON and _OFF */
    {COMMAND(0x009E, 500, NULL)},
    {COMMAND(0x009F, 500, NULL)},
    {DATA(0x00A0, 580, 3), .needs_unsealed = true}, /* OTP_WR_CHECK */
    {DATA(OTP_WRITE, 580, 3), .needs_unsealed = true},
    {COMMAND(PF_FORCE_A, 500, NULL)},
    {COMMAND(PF_FORCE_B, 500, force_permanent_fail)},
    {COMMAND(0x29BC, 500, bms_sim_bq_apply_comm_type)},
    {COMMAND(0x29E7, 500, swap_to_i2c)},
    {COMMAND(0x7C35, 500, swap_to_spi)},
    {COMMAND(0x7C40, 500, swap_to_hdq)},
    {COMMAND(UNSEAL_KEY_1, 500, NULL)},
    {COMMAND(UNSEAL_KEY_2, 500, take_key)},
    {COMMAND(FULL_ACCESS_KEY, 500, take_key)},
};

const subcommand_t *bms_sim_bq_subcommand(uint16_t code)
{
    enum { FIRST_GPO = 0x2800, LAST_GPO = 0x2818 };
    static const subcommand_t MEMORY = {DATA(MEMORY_START, 660, BUFFER_SIZE), .needs_unsealed = true};
    static const subcommand_t GPO = {COMMAND(FIRST_GPO, 500, NULL)};
    if (is_memory(code)) {
        return &MEMORY;
    }
    for (size_t i = 0; i < BMS_COUNT(SUBCOMMANDS); i++) {
        if (SUBCOMMANDS[i].code == code) {
            return &SUBCOMMANDS[i];
        }
    }
    return code >= FIRST_GPO && code <= LAST_GPO ? &GPO : NULL;
}

bool bms_sim_bq_is_irreversible(uint16_t code)
{
    return code == OTP_WRITE || code == FUSE_TOGGLE || code == SEAL || code == PF_FORCE_A ||
           code == PF_FORCE_B;
}
