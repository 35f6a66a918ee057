/* The Cube adapter's SPI, CAN and serial port. */
#include "cube_private.h"

#ifdef HAL_SPI_MODULE_ENABLED

#define CCM_BASE 0x10000000U
#define CCM_SIZE 0x10000U

/* Cube's blocking transfer leaves the bus idle after each byte, for this long when it is built with -O0. */
#define BYTE_GAP_CYCLES 440U

/* Twice the time on the wire, and 2 ms for a tick or an interrupt that comes at the wrong moment. */
static uint32_t limit_ms(const bms_stm32f4_cube_t *cube, uint16_t size)
{
    return 2 * 8U * size / cube->spi_khz + 2;
}

/* Cube enables the peripheral within a transfer. SCK rises then, which the chips must not see. */
static bool raise_clock(bms_stm32f4_cube_t *cube)
{
    uint8_t idle = 0xFF;
    cube->clock_is_high = HAL_SPI_TransmitReceive(cube->spi, &idle, &idle, 1, limit_ms(cube, 1)) == HAL_OK;
    return cube->clock_is_high;
}

static bool begin_frame(bms_stm32f4_cube_t *cube)
{
    if (!cube->clock_is_high && !raise_clock(cube)) {
        return false;
    }
    write_pin(cube->select, false);
    cube->hal.delay_us(cube, SELECT_LEAD_US);
    return true;
}

/*
 * After an error of one stream Cube leaves the other busy, and HAL_SPI_Abort() no longer stops it, so every
 * later transfer would fail. The abort may also disable the peripheral.
 */
static void abort_transfer(bms_stm32f4_cube_t *cube)
{
    SPI_HandleTypeDef *spi = cube->spi;
    if (cube->hal.spi_poll != NULL) {
        (void)HAL_DMA_Abort(spi->hdmatx);
        (void)HAL_DMA_Abort(spi->hdmarx);
    }
    (void)HAL_SPI_Abort(spi);
    cube->clock_is_high = false;
}

static bms_status_t end_frame(bms_stm32f4_cube_t *cube, bool done)
{
    if (!done) {
        abort_transfer(cube);
    }
    cube->hal.delay_us(cube, SELECT_TRAIL_US);
    write_pin(cube->select, true);
    cube->hal.delay_us(cube, SELECT_GAP_US);
    return done ? BMS_OK : BMS_ERR_HAL;
}

static bms_status_t transfer_blocking(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    bms_stm32f4_cube_t *cube = context;
    if (bus != 0 || size == 0) {
        return BMS_ERR_HAL;
    }
    return end_frame(cube, begin_frame(cube) && HAL_SPI_TransmitReceive(cube->spi, data, data, size,
                                                                        limit_ms(cube, size)) == HAL_OK);
}

static bms_status_t poll_dma(void *context, uint8_t bus)
{
    bms_stm32f4_cube_t *cube = context;
    if (bus != 0) {
        return BMS_ERR_HAL;
    }
    if (cube->dma_status == BMS_PENDING) {
        const bool late = cube->hal.now_us(cube) - cube->dma_started_us > cube->dma_limit_us;
        if (HAL_SPI_GetState(cube->spi) == HAL_SPI_STATE_READY) {
            cube->dma_status = end_frame(cube, HAL_SPI_GetError(cube->spi) == HAL_SPI_ERROR_NONE);
        } else if (late) {
            cube->dma_status = end_frame(cube, false);
        }
    }
    return cube->dma_status;
}

static bms_status_t transfer_dma(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    bms_stm32f4_cube_t *cube = context;
    if (bus != 0 || size == 0 || (uintptr_t)data - CCM_BASE < CCM_SIZE ||
        poll_dma(cube, bus) == BMS_PENDING) {
        return BMS_ERR_HAL;
    }
    const bool begun = begin_frame(cube);
    cube->dma_started_us = cube->hal.now_us(cube);
    cube->dma_limit_us = 1000 * limit_ms(cube, size);
    const bool started = begun && HAL_SPI_TransmitReceive_DMA(cube->spi, data, data, size) == HAL_OK;
    cube->dma_status = started ? BMS_PENDING : end_frame(cube, false);
    return cube->dma_status;
}

static uint32_t clock_hz(const SPI_HandleTypeDef *spi)
{
    const bool on_apb2 = (uintptr_t)spi->Instance >= APB2PERIPH_BASE;
    return (on_apb2 ? HAL_RCC_GetPCLK2Freq() : HAL_RCC_GetPCLK1Freq()) / 2 >>
           (spi->Init.BaudRatePrescaler >> 3 & 7U);
}

static uint16_t achieved_khz(const SPI_HandleTypeDef *spi, bool dma)
{
    const uint32_t clock_khz = clock_hz(spi) / 1000U;
    const uint32_t gap_ns = BYTE_GAP_CYCLES * 1000000U / (HAL_RCC_GetHCLKFreq() / 1000U);
    return (uint16_t)(dma ? clock_khz : 8000000U / (8000000U / clock_khz + gap_ns));
}

static bool is_usable(const DMA_HandleTypeDef *stream)
{
    return stream != NULL && stream->Init.Mode == DMA_NORMAL;
}

static const char *find_mistake(const SPI_HandleTypeDef *spi, bms_stm32f4_cube_pin_t select, bool dma)
{
    const SPI_InitTypeDef *init = &spi->Init;
    const struct {
        bool right;
        const char *name;
    } settings[] = {
        {init->Mode == SPI_MODE_MASTER, "stm32f4_cube.spi.Mode"},
        {init->Direction == SPI_DIRECTION_2LINES, "stm32f4_cube.spi.Direction"},
        {init->DataSize == SPI_DATASIZE_8BIT, "stm32f4_cube.spi.DataSize"},
        {init->CLKPolarity == SPI_POLARITY_HIGH, "stm32f4_cube.spi.CLKPolarity"},
        {init->CLKPhase == SPI_PHASE_2EDGE, "stm32f4_cube.spi.CLKPhase"},
        {init->NSS == SPI_NSS_SOFT, "stm32f4_cube.spi.NSS"},
        {init->FirstBit == SPI_FIRSTBIT_MSB, "stm32f4_cube.spi.FirstBit"},
        {clock_hz(spi) >= 2000 && clock_hz(spi) <= 1000 * SPI_MAX_KHZ, "stm32f4_cube.spi.BaudRatePrescaler"},
        {!dma || is_usable(spi->hdmatx), "stm32f4_cube.spi.hdmatx"},
        {!dma || is_usable(spi->hdmarx), "stm32f4_cube.spi.hdmarx"},
        {is_one_pin(select), "stm32f4_cube.select"},
    };
    for (size_t i = 0; i < sizeof settings / sizeof settings[0]; i++) {
        if (!settings[i].right) {
            return settings[i].name;
        }
    }
    return NULL;
}

bms_status_t bms_stm32f4_cube_add_spi(bms_stm32f4_cube_t *cube, SPI_HandleTypeDef *spi,
                                      bms_stm32f4_cube_pin_t select, bool dma, const char **refused)
{
    const char *mistake = spi != NULL ? find_mistake(spi, select, dma) : "stm32f4_cube.spi";
    if (mistake != NULL) {
        return blame(refused, mistake, BMS_ERR_CONFIG);
    }
    cube->spi = spi;
    cube->select = select;
    cube->spi_khz = achieved_khz(spi, dma);
    write_pin(select, true);
    if (!raise_clock(cube)) {
        return blame(refused, "HAL_SPI_TransmitReceive", BMS_ERR_HAL);
    }
    cube->hal.spi_transfer = dma ? transfer_dma : transfer_blocking;
    cube->hal.spi_poll = dma ? poll_dma : NULL;
    return BMS_OK;
}

#endif

#ifdef HAL_CAN_MODULE_ENABLED

#define FIRST_CAN2_BANK 14U

static bms_status_t send_on(void *can, const bms_can_frame_t *frame)
{
    if (!is_valid_frame(frame)) {
        return BMS_ERR_HAL;
    }
    if (HAL_CAN_GetTxMailboxesFreeLevel(can) == 0) {
        return BMS_ERR_FULL;
    }
    /* Copies, since older releases of Cube take pointers that are not const. */
    bms_can_frame_t copy = *frame;
    CAN_TxHeaderTypeDef header = {
        .StdId = frame->extended ? 0 : frame->id,
        .ExtId = frame->extended ? frame->id : 0,
        .IDE = frame->extended ? CAN_ID_EXT : CAN_ID_STD,
        .RTR = CAN_RTR_DATA,
        .DLC = frame->size,
    };
    uint32_t mailbox = 0;
    return HAL_CAN_AddTxMessage(can, &header, copy.data, &mailbox) == HAL_OK ? BMS_OK : BMS_ERR_HAL;
}

static bms_status_t receive_on(void *can, bms_can_frame_t *frame)
{
    for (uint32_t left = HAL_CAN_GetRxFifoFillLevel(can, CAN_RX_FIFO0); left > 0; left--) {
        CAN_RxHeaderTypeDef header;
        if (HAL_CAN_GetRxMessage(can, CAN_RX_FIFO0, &header, frame->data) != HAL_OK) {
            return BMS_ERR_HAL;
        }
        if (header.RTR == CAN_RTR_DATA) {
            frame->extended = header.IDE == CAN_ID_EXT;
            frame->id = frame->extended ? header.ExtId : header.StdId;
            frame->size = payload_size(header.DLC);
            return BMS_OK;
        }
    }
    return BMS_ERR_NO_DATA;
}

static bms_status_t can_send(void *context, const bms_can_frame_t *frame)
{
    return send_on(((const bms_stm32f4_cube_t *)context)->can, frame);
}

static bms_status_t can_receive(void *context, bms_can_frame_t *frame)
{
    return receive_on(((const bms_stm32f4_cube_t *)context)->can, frame);
}

static bool accept_everything(CAN_HandleTypeDef *can)
{
    CAN_FilterTypeDef everything = {
        .FilterFIFOAssignment = CAN_FILTER_FIFO0,
        .FilterBank = can->Instance == CAN1 ? 0 : FIRST_CAN2_BANK,
        .FilterMode = CAN_FILTERMODE_IDMASK,
        .FilterScale = CAN_FILTERSCALE_32BIT,
        .FilterActivation = ENABLE,
        .SlaveStartFilterBank = FIRST_CAN2_BANK,
    };
    return HAL_CAN_ConfigFilter(can, &everything) == HAL_OK;
}

/*
 * CubeMX leaves these three off. A frame that stops a charger could then be lost to one collision, be
 * overtaken by an older one, or wait for ever after bus-off. Returns the function that failed, or NULL.
 */
static const char *start_can(CAN_HandleTypeDef *can)
{
    CAN_InitTypeDef *init = &can->Init;
    const bool running = HAL_CAN_GetState(can) == HAL_CAN_STATE_LISTENING;
    if (running && init->AutoRetransmission == ENABLE && init->TransmitFifoPriority == ENABLE &&
        init->AutoBusOff == ENABLE) {
        return NULL;
    }
    if (running && HAL_CAN_Stop(can) != HAL_OK) {
        return "HAL_CAN_Stop";
    }
    init->AutoRetransmission = ENABLE;
    init->TransmitFifoPriority = ENABLE;
    init->AutoBusOff = ENABLE;
    if (HAL_CAN_Init(can) != HAL_OK) {
        return "HAL_CAN_Init";
    }
    if (!running && !accept_everything(can)) {
        return "HAL_CAN_ConfigFilter";
    }
    return HAL_CAN_Start(can) != HAL_OK ? "HAL_CAN_Start" : NULL;
}

bms_status_t bms_stm32f4_cube_add_can(bms_stm32f4_cube_t *cube, CAN_HandleTypeDef *can, const char **refused)
{
    if (can == NULL || can == cube->second_can.context) {
        return blame(refused, "stm32f4_cube.can", BMS_ERR_CONFIG);
    }
    const char *failed = start_can(can);
    if (failed != NULL) {
        return blame(refused, failed, BMS_ERR_HAL);
    }
    cube->can = can;
    cube->hal.can_send = can_send;
    cube->hal.can_receive = can_receive;
    return BMS_OK;
}

bms_status_t bms_stm32f4_cube_add_second_can(bms_stm32f4_cube_t *cube, CAN_HandleTypeDef *can,
                                             const char **refused)
{
    if (can == NULL || can == cube->can) {
        return blame(refused, "stm32f4_cube.second_can", BMS_ERR_CONFIG);
    }
    const char *failed = start_can(can);
    if (failed != NULL) {
        return blame(refused, failed, BMS_ERR_HAL);
    }
    cube->second_can = (bms_can_bus_t){can, send_on, receive_on};
    cube->hal.more_can = &cube->second_can;
    cube->hal.more_can_count = 1;
    return BMS_OK;
}

#endif

#ifdef HAL_UART_MODULE_ENABLED

void bms_stm32f4_cube_flush(bms_stm32f4_cube_t *cube)
{
    UART_HandleTypeDef *uart = cube->uart;
    bms_cortex_m_queue_t *queue = &cube->serial;
    if (uart == NULL || uart->gState != HAL_UART_STATE_READY) {
        return;
    }
    queue->tail = (uint8_t)(queue->tail + cube->sending);
    const uint8_t count =
        (uint8_t)((queue->head >= queue->tail ? queue->head : sizeof queue->bytes) - queue->tail);
    const bool started =
        count != 0 && HAL_UART_Transmit_IT(uart, &queue->bytes[queue->tail], count) == HAL_OK;
    cube->sending = started ? count : 0;
}

static uint16_t serial_write(void *context, uint8_t port, const uint8_t *data, uint16_t size)
{
    bms_stm32f4_cube_t *cube = context;
    const uint16_t count = port == 0 ? queue_put(&cube->serial, data, size) : 0;
    bms_stm32f4_cube_flush(cube);
    return count;
}

static uint16_t serial_read(void *context, uint8_t port, uint8_t *data, uint16_t size)
{
    const bms_stm32f4_cube_t *cube = context;
    UART_HandleTypeDef *uart = cube->uart;
    /* HAL_UART_Receive() would wait for a tick if there were no byte. */
    return port == 0 && size != 0 && __HAL_UART_GET_FLAG(uart, UART_FLAG_RXNE) &&
           HAL_UART_Receive(uart, data, 1, 0) == HAL_OK;
}

void bms_stm32f4_cube_add_serial(bms_stm32f4_cube_t *cube, UART_HandleTypeDef *uart)
{
    cube->uart = uart;
    cube->hal.serial_write = serial_write;
    cube->hal.serial_read = serial_read;
}

#endif
