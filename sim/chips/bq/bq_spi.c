/* The chip's SPI port: one register in each frame, and its answer in the next. */
#include "board/spi.h"
#include "chips/bq/bq.h"

#define WRITE_BIT 0x80U
#define NOT_READY 0x00U
#define BAD_CRC 0xAAU
#define OSCILLATOR_OFF 0xFFU
#define STOP_OSCILLATOR 0xAAU
#define GAP_US 50U
#define OSCILLATOR_START_US 135U
#define DEEP_OSCILLATOR_START_US 4500U
#define OSCILLATOR_LINGERS_US 10000U /* An estimate, for a Comm Idle Time of 0. */

static void set_flag(uint8_t *frame, uint8_t flag)
{
    frame[0] = frame[1] = 0xFF;
    frame[2] = flag;
}

/* A chip that sleeps starts its oscillator when it is selected. */
static bool oscillator_runs(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    spi_port_t *spi = &bq->ram.spi;
    const bool deep = bq->ram.mode == BMS_SIM_BQ_DEEPSLEEP;
    if ((deep || bq->ram.mode == BMS_SIM_BQ_SLEEP) && sim->now_us >= spi->oscillator_until_us) {
        spi->oscillator_from_us = sim->now_us + (deep ? DEEP_OSCILLATOR_START_US : OSCILLATOR_START_US);
    }
    spi->oscillator_until_us =
        sim->now_us + later(setting_u8(bq, COMM_IDLE_TIME) * SECOND_US, OSCILLATOR_LINGERS_US);
    return sim->now_us >= spi->oscillator_from_us;
}

static void select_chip(bms_sim_t *sim, uint32_t clock_hz)
{
    bq_t *bq = sim->bq;
    spi_port_t *spi = &bq->ram.spi;
    spi->size = 0;
    spi->heeded = false;
    if (clock_hz > 2000000) {
        MISTAKE(sim, BMS_SIM_SPI_MISUSE, "the clock is above 2 MHz");
    } else if (is_listening(bq) && speaks_spi(&bq->ram.port) && oscillator_runs(sim)) {
        spi->heeded = sim->now_us >= spi->ready_us;
        set_flag(spi->out, NOT_READY);
        if (spi->heeded && spi->ready_us != 0) {
            memcpy(spi->out, spi->echo, SPI_FRAME);
        }
        return;
    }
    set_flag(spi->out, OSCILLATOR_OFF);
}

static void exchange(bms_sim_t *sim, uint8_t *data, size_t size, uint64_t end_us)
{
    spi_port_t *spi = &sim->bq->ram.spi;
    (void)end_us;
    for (size_t i = 0; i < size; i++, spi->size++) {
        if (spi->size < SPI_FRAME) {
            spi->in[spi->size] = data[i];
        }
        data[i] = spi->size < SPI_FRAME ? spi->out[spi->size] : 0xFF;
    }
}

static uint8_t frame_crc(const uint8_t *frame)
{
    return crc_add(crc_add(0, frame[0]), frame[1]);
}

static void deselect_chip(bms_sim_t *sim)
{
    port_t *port = &sim->bq->ram.port;
    spi_port_t *spi = &sim->bq->ram.spi;
    if (!spi->heeded) {
        return;
    }
    spi->ready_us = sim->now_us + GAP_US;
    set_flag(spi->echo, BAD_CRC);
    if (spi->size != (uses_crc(port) ? SPI_FRAME : SPI_FRAME - 1)) {
        MISTAKE(sim, BMS_SIM_FRAME_LENGTH, "an SPI frame has %u bytes", spi->size);
        return;
    }
    if (uses_crc(port) && spi->in[2] != frame_crc(spi->in)) {
        MISTAKE(sim, BMS_SIM_COMMAND_PEC, "an SPI frame has a wrong CRC");
        return;
    }
    port->pointer = port->first = spi->in[0] % WRITE_BIT;
    memcpy(spi->echo, spi->in, SPI_FRAME);
    if (!(spi->in[0] & WRITE_BIT)) {
        spi->echo[1] = bms_sim_bq_read_register(sim);
    } else if (port->pointer == REG_FET_STATUS && spi->in[1] == STOP_OSCILLATOR) {
        spi->oscillator_until_us = sim->now_us;
    } else {
        bms_sim_bq_write_register(sim, spi->in[1]);
    }
    spi->echo[2] = frame_crc(spi->echo);
}

void bms_sim_bq_connect_spi(bms_sim_t *sim)
{
    static const spi_chips_t CHIP = {SPI_FRAME, select_chip, exchange, deselect_chip};
    bms_sim_spi_connect(sim, sim->config.ltc.bus, &CHIP);
}
