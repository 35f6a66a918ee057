/*
 * Stands in for STM32Cube's header: the names, types and values that the adapter uses, and no vendor code.
 * OLD_CUBE gives the pointers without const that earlier releases take.
 */
#ifndef BMS_TEST_STM32F4XX_HAL_H
#define BMS_TEST_STM32F4XX_HAL_H

#include <stdbool.h>
#include <stdint.h>

#ifdef OLD_CUBE
#define CUBE_CONST
#else
#define CUBE_CONST const
#endif

#ifndef BARE_CUBE /* A project in which CubeMX has enabled only a timer. */
#define HAL_ADC_MODULE_ENABLED
#define HAL_CAN_MODULE_ENABLED
#define HAL_FLASH_MODULE_ENABLED
#define HAL_I2C_MODULE_ENABLED
#define HAL_IWDG_MODULE_ENABLED
#define HAL_SPI_MODULE_ENABLED
#define HAL_UART_MODULE_ENABLED
#endif

typedef enum { HAL_OK, HAL_ERROR, HAL_BUSY, HAL_TIMEOUT } HAL_StatusTypeDef;
typedef enum { DISABLE, ENABLE } FunctionalState;

/* Peripherals have their true addresses, which nothing reads. */
#define APB2PERIPH_BASE 0x40010000U
#define PERIPHERAL(type, address) ((type *)(uintptr_t)(address))

uint32_t HAL_RCC_GetHCLKFreq(void);
uint32_t HAL_RCC_GetPCLK1Freq(void);
uint32_t HAL_RCC_GetPCLK2Freq(void);

typedef struct gpio GPIO_TypeDef;
typedef enum { GPIO_PIN_RESET, GPIO_PIN_SET } GPIO_PinState;
#define GPIOA PERIPHERAL(GPIO_TypeDef, 0x40020000U)
#define GPIOB PERIPHERAL(GPIO_TypeDef, 0x40020400U)
#define GPIOC PERIPHERAL(GPIO_TypeDef, 0x40020800U)
#define GPIO_PIN_6 0x0040U
#define GPIO_PIN_7 0x0080U
#define GPIO_PIN_8 0x0100U
#define GPIO_PIN_10 0x0400U
#define GPIO_PIN_13 0x2000U
void HAL_GPIO_WritePin(GPIO_TypeDef *port, uint16_t mask, GPIO_PinState state);
GPIO_PinState HAL_GPIO_ReadPin(GPIO_TypeDef *port, uint16_t mask);

#ifdef HAL_I2C_MODULE_ENABLED
typedef struct i2c I2C_TypeDef;
typedef enum { HAL_I2C_STATE_RESET = 0x00, HAL_I2C_STATE_READY = 0x20 } HAL_I2C_StateTypeDef;
typedef struct {
    I2C_TypeDef *Instance;
    struct {
        uint32_t ClockSpeed;
    } Init;
    volatile HAL_I2C_StateTypeDef State;
} I2C_HandleTypeDef;
#define I2C1 PERIPHERAL(I2C_TypeDef, 0x40005400U)
#endif

typedef struct tim TIM_TypeDef;
typedef struct {
    TIM_TypeDef *Instance;
    struct {
        uint32_t Prescaler, CounterMode, Period;
    } Init;
} TIM_HandleTypeDef;
#define TIM2 PERIPHERAL(TIM_TypeDef, 0x40000000U)
#define TIM3 PERIPHERAL(TIM_TypeDef, 0x40000400U)
#define TIM5 PERIPHERAL(TIM_TypeDef, 0x40000C00U)
#define IS_TIM_32B_COUNTER_INSTANCE(instance) ((instance) == TIM2 || (instance) == TIM5)
#define TIM_COUNTERMODE_UP 0x00U
#define TIM_COUNTERMODE_DOWN 0x10U
#define TIM_CHANNEL_1 0x0U
#define TIM_CHANNEL_2 0x4U
#define TIM_CHANNEL_3 0x8U
#define TIM_CHANNEL_4 0xCU
HAL_StatusTypeDef HAL_TIM_Base_Start(TIM_HandleTypeDef *timer);
HAL_StatusTypeDef HAL_TIM_PWM_Start(TIM_HandleTypeDef *timer, uint32_t channel);
uint32_t cube_read_counter(const TIM_HandleTypeDef *timer);
void cube_write_compare(const TIM_HandleTypeDef *timer, uint32_t channel, uint32_t compare);
/* NOLINTBEGIN(bugprone-reserved-identifier): Cube's names */
#define __weak __attribute__((weak))
#define __HAL_TIM_GET_COUNTER(timer) cube_read_counter(timer)
#define __HAL_TIM_GET_AUTORELOAD(timer) ((timer)->Init.Period)
#define __HAL_TIM_SET_COMPARE(timer, channel, compare) cube_write_compare(timer, channel, compare)
#define __HAL_UART_GET_FLAG(uart, flag) cube_uart_has(uart, flag)
#define __HAL_FLASH_CLEAR_FLAG(flags) cube_clear_flash_flags(flags)
/* NOLINTEND(bugprone-reserved-identifier) */

#ifdef HAL_SPI_MODULE_ENABLED
typedef struct {
    struct {
        uint32_t Mode;
    } Init;
    bool busy; /* The stand-in's own. */
} DMA_HandleTypeDef;
HAL_StatusTypeDef HAL_DMA_Abort(DMA_HandleTypeDef *stream);
#define DMA_NORMAL 0x000U
#define DMA_CIRCULAR 0x100U

typedef struct spi SPI_TypeDef;
typedef struct {
    uint32_t Mode, Direction, DataSize, CLKPolarity, CLKPhase, NSS, BaudRatePrescaler, FirstBit;
} SPI_InitTypeDef;
typedef struct {
    SPI_TypeDef *Instance;
    SPI_InitTypeDef Init;
    DMA_HandleTypeDef *hdmatx, *hdmarx;
} SPI_HandleTypeDef;
typedef enum { HAL_SPI_STATE_READY = 1, HAL_SPI_STATE_BUSY_TX_RX = 5 } HAL_SPI_StateTypeDef;
#define SPI1 PERIPHERAL(SPI_TypeDef, 0x40013000U)
#define SPI2 PERIPHERAL(SPI_TypeDef, 0x40003800U)
#define SPI_MODE_MASTER 0x104U
#define SPI_DIRECTION_2LINES 0U
#define SPI_DATASIZE_8BIT 0U
#define SPI_POLARITY_HIGH 2U
#define SPI_PHASE_2EDGE 1U
#define SPI_NSS_SOFT 0x200U
#define SPI_FIRSTBIT_MSB 0U
#define SPI_BAUDRATEPRESCALER_64 0x28U
#define SPI_BAUDRATEPRESCALER_128 0x30U
#define HAL_SPI_ERROR_NONE 0U
#define HAL_SPI_ERROR_DMA 0x10U
HAL_StatusTypeDef HAL_SPI_TransmitReceive(SPI_HandleTypeDef *spi, CUBE_CONST uint8_t *sent, uint8_t *received,
                                          uint16_t size, uint32_t timeout_ms);
HAL_StatusTypeDef HAL_SPI_TransmitReceive_DMA(SPI_HandleTypeDef *spi, CUBE_CONST uint8_t *sent,
                                              uint8_t *received, uint16_t size);
HAL_StatusTypeDef HAL_SPI_Abort(SPI_HandleTypeDef *spi);
HAL_SPI_StateTypeDef HAL_SPI_GetState(CUBE_CONST SPI_HandleTypeDef *spi);
uint32_t HAL_SPI_GetError(CUBE_CONST SPI_HandleTypeDef *spi);
#endif

#ifdef HAL_CAN_MODULE_ENABLED
typedef struct can CAN_TypeDef;
typedef struct {
    FunctionalState AutoBusOff, AutoRetransmission, TransmitFifoPriority;
} CAN_InitTypeDef;
typedef struct {
    CAN_TypeDef *Instance;
    CAN_InitTypeDef Init;
} CAN_HandleTypeDef;
typedef enum { HAL_CAN_STATE_READY = 1, HAL_CAN_STATE_LISTENING } HAL_CAN_StateTypeDef;
typedef struct {
    uint32_t StdId, ExtId, IDE, RTR, DLC;
    FunctionalState TransmitGlobalTime;
} CAN_TxHeaderTypeDef;
typedef struct {
    uint32_t StdId, ExtId, IDE, RTR, DLC;
} CAN_RxHeaderTypeDef;
typedef struct {
    uint32_t FilterMaskIdHigh, FilterMaskIdLow, FilterFIFOAssignment, FilterBank, FilterMode, FilterScale,
        FilterActivation, SlaveStartFilterBank;
} CAN_FilterTypeDef;
#define CAN1 PERIPHERAL(CAN_TypeDef, 0x40006400U)
#define CAN2 PERIPHERAL(CAN_TypeDef, 0x40006800U)
#define CAN_ID_STD 0U
#define CAN_ID_EXT 4U
#define CAN_RTR_DATA 0U
#define CAN_RTR_REMOTE 2U
#define CAN_RX_FIFO0 0U
#define CAN_FILTER_FIFO0 0U
#define CAN_FILTERMODE_IDMASK 0U
#define CAN_FILTERSCALE_32BIT 1U
HAL_CAN_StateTypeDef HAL_CAN_GetState(CUBE_CONST CAN_HandleTypeDef *can);
HAL_StatusTypeDef HAL_CAN_ConfigFilter(CAN_HandleTypeDef *can, CUBE_CONST CAN_FilterTypeDef *filter);
HAL_StatusTypeDef HAL_CAN_Init(CAN_HandleTypeDef *can);
HAL_StatusTypeDef HAL_CAN_Stop(CAN_HandleTypeDef *can);
HAL_StatusTypeDef HAL_CAN_Start(CAN_HandleTypeDef *can);
uint32_t HAL_CAN_GetTxMailboxesFreeLevel(CUBE_CONST CAN_HandleTypeDef *can);
HAL_StatusTypeDef HAL_CAN_AddTxMessage(CAN_HandleTypeDef *can, CUBE_CONST CAN_TxHeaderTypeDef *header,
                                       CUBE_CONST uint8_t data[], uint32_t *mailbox);
uint32_t HAL_CAN_GetRxFifoFillLevel(CUBE_CONST CAN_HandleTypeDef *can, uint32_t fifo);
HAL_StatusTypeDef HAL_CAN_GetRxMessage(CAN_HandleTypeDef *can, uint32_t fifo, CAN_RxHeaderTypeDef *header,
                                       uint8_t data[]);
#endif

#ifdef HAL_UART_MODULE_ENABLED
typedef enum { HAL_UART_STATE_READY = 0x20, HAL_UART_STATE_BUSY_TX } HAL_UART_StateTypeDef;
typedef struct {
    volatile HAL_UART_StateTypeDef gState;
} UART_HandleTypeDef;
#define UART_FLAG_RXNE 0x20U
int cube_uart_has(const UART_HandleTypeDef *uart, uint32_t flag);
HAL_StatusTypeDef HAL_UART_Transmit_IT(UART_HandleTypeDef *uart, CUBE_CONST uint8_t *data, uint16_t size);
HAL_StatusTypeDef HAL_UART_Receive(UART_HandleTypeDef *uart, uint8_t *data, uint16_t size,
                                   uint32_t timeout_ms);
#endif

#ifdef HAL_ADC_MODULE_ENABLED
typedef struct {
    uint32_t channel, code; /* The stand-in's own. */
} ADC_HandleTypeDef;
typedef struct {
    uint32_t Channel, Rank, SamplingTime, Offset;
} ADC_ChannelConfTypeDef;
#define ADC_SAMPLETIME_480CYCLES 7U
HAL_StatusTypeDef HAL_ADC_ConfigChannel(ADC_HandleTypeDef *adc, ADC_ChannelConfTypeDef *choice);
HAL_StatusTypeDef HAL_ADC_Start(ADC_HandleTypeDef *adc);
HAL_StatusTypeDef HAL_ADC_PollForConversion(ADC_HandleTypeDef *adc, uint32_t timeout_ms);
uint32_t HAL_ADC_GetValue(ADC_HandleTypeDef *adc);
#endif

#ifdef HAL_IWDG_MODULE_ENABLED
typedef struct iwdg IWDG_TypeDef;
#define IWDG PERIPHERAL(IWDG_TypeDef, 0x40003000U)
typedef struct {
    IWDG_TypeDef *Instance;
    uint32_t refreshes; /* The stand-in's own. */
} IWDG_HandleTypeDef;
HAL_StatusTypeDef HAL_IWDG_Refresh(IWDG_HandleTypeDef *watchdog);
#endif

#ifdef HAL_FLASH_MODULE_ENABLED
typedef struct {
    uint32_t TypeErase, Banks, Sector, NbSectors, VoltageRange;
} FLASH_EraseInitTypeDef;
extern uint8_t cube_flash[0x80000]; /* That of an STM32F446RE. */
#define FLASH_BASE ((uintptr_t)cube_flash)
#define FLASH_SECTOR_TOTAL 8U
#define FLASH_TYPEERASE_SECTORS 0U
#define FLASH_TYPEPROGRAM_WORD 2U
#define FLASH_VOLTAGE_RANGE_3 2U
#define FLASH_FLAG_OPERR 0x02U
#define FLASH_FLAG_WRPERR 0x10U
#define FLASH_FLAG_PGAERR 0x20U
#define FLASH_FLAG_PGPERR 0x40U
#define FLASH_FLAG_PGSERR 0x80U
void cube_clear_flash_flags(uint32_t flags);
HAL_StatusTypeDef HAL_FLASH_Unlock(void);
HAL_StatusTypeDef HAL_FLASH_Lock(void);
HAL_StatusTypeDef HAL_FLASH_Program(uint32_t type, uint32_t address, uint64_t data);
HAL_StatusTypeDef HAL_FLASHEx_Erase(FLASH_EraseInitTypeDef *erase, uint32_t *failed_sector);
#endif

#endif
