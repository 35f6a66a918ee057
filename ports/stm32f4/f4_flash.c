/* Storage in flash sectors 1 to 3, programmed in words, which needs a supply of 2.7 V or more. */
#include "f4_private.h"

#define FIRST_SECTOR 1U
#define AREA (0x08000000U + FIRST_SECTOR * BMS_STM32F4_SECTOR_SIZE)
#define AREA_SIZE (BMS_STM32F4_SECTORS * BMS_STM32F4_SECTOR_SIZE)

#define FLASH_KEYR 0x40023C04U
#define FLASH_SR 0x40023C0CU
#define FLASH_CR 0x40023C10U
#define ACR_RESET_CACHES (BIT(11) | BIT(12))
#define SR_ERRORS 0x1F2U
#define SR_BSY BIT(16)
#define CR_PG BIT(0)
#define CR_SER BIT(1)
#define CR_WORDS (2U << 8)
#define CR_STRT BIT(16)
#define CR_LOCK BIT(31)

static bool unlock(void)
{
    if ((REG(FLASH_SR) & SR_BSY) != 0) {
        return false;
    }
    if ((REG(FLASH_CR) & CR_LOCK) != 0) {
        REG(FLASH_KEYR) = 0x45670123U;
        REG(FLASH_KEYR) = 0xCDEF89ABU;
    }
    REG(FLASH_SR) = SR_ERRORS;
    return (REG(FLASH_CR) & CR_LOCK) == 0;
}

static bool succeeds_within(uint32_t limit_us)
{
    return await_bits(FLASH_SR, SR_BSY, 0, LOOKS(limit_us, CORE_MHZ)) && (REG(FLASH_SR) & SR_ERRORS) == 0;
}

/* Locks the flash, and empties the caches of what it held before. */
static bms_status_t finish(bool done)
{
    REG(FLASH_CR) = CR_LOCK;
    const uint32_t settings = REG(FLASH_ACR);
    REG(FLASH_ACR) = settings & ~ACR_CACHES;
    REG(FLASH_ACR) = (settings & ~ACR_CACHES) | ACR_RESET_CACHES;
    REG(FLASH_ACR) = settings & ~ACR_CACHES;
    REG(FLASH_ACR) = settings;
    return done ? BMS_OK : BMS_ERR_HAL;
}

static bms_status_t storage_read(void *context, uint32_t address, uint8_t *data, uint16_t size)
{
    (void)context;
    if (!lies_within(address, size, AREA_SIZE)) {
        return BMS_ERR_HAL;
    }
    read_memory(AREA + address, data, size);
    return BMS_OK;
}

static bms_status_t storage_write(void *context, uint32_t address, const uint8_t *data, uint16_t size)
{
    (void)context;
    if (!lies_within(address, size, AREA_SIZE) || (address | size) % 4 != 0 || !unlock()) {
        return BMS_ERR_HAL;
    }
    REG(FLASH_CR) = CR_WORDS | CR_PG;
    bool done = true;
    for (uint32_t i = 0; i < size && done; i += 4) {
        REG(AREA + address + i) = load_word(data + i);
        done = succeeds_within(200);
    }
    return finish(done);
}

static bms_status_t storage_erase(void *context, uint32_t address)
{
    (void)context;
    if (address >= AREA_SIZE || address % BMS_STM32F4_SECTOR_SIZE != 0 || !unlock()) {
        return BMS_ERR_HAL;
    }
    REG(FLASH_CR) = CR_WORDS | CR_SER | (FIRST_SECTOR + address / BMS_STM32F4_SECTOR_SIZE) << 3;
    REG(FLASH_CR) |= CR_STRT;
    return finish(succeeds_within(600000));
}

void bms_f4_start_flash(bms_stm32f4_t *mcu)
{
    mcu->hal.storage_read = storage_read;
    mcu->hal.storage_write = storage_write;
    mcu->hal.storage_erase = storage_erase;
}
