/* Storage in the second flash bank, which is programmed while the program runs on from the first. */
#include "due_private.h"

#define BANK 0x000C0000U
#define BANK_SIZE 0x40000U
#define PAGE_SIZE 256U
#define WRITE_UNIT 16U /* A page can be programmed in several goes, in pieces of 128 bits. */

#define EFC1_FCR 0x400E0C04U
#define EFC1_FSR 0x400E0C08U
#define FCR_KEY (0x5AU << 24)
#define WRITE_PAGE 1U
#define ERASE_AND_WRITE_PAGE 3U
#define FSR_READY BIT(0)
#define FSR_ERRORS (BIT(1) | BIT(2))
#define PAGE_LIMIT_US 50000U

static bool is_idle(const bms_arduino_due_t *due)
{
    return due->erase_page == due->erase_end && (REG(EFC1_FSR) & FSR_READY) != 0;
}

/* Fills the page's latch with `data` and with ones, which program nothing, and gives the command. */
static bms_status_t program(bms_arduino_due_t *due, uint32_t command, uint32_t address, const uint8_t *data,
                            uint16_t size)
{
    const uint32_t page = address / PAGE_SIZE;
    for (uint32_t word = page * PAGE_SIZE; word < (page + 1) * PAGE_SIZE; word += 4) {
        REG(BANK + word) = word - address < size ? load_word(data + (word - address)) : UINT32_MAX;
    }
    due->flash_started_us = due->hal.now_us(due);
    REG(EFC1_FCR) = FCR_KEY | page << 8 | command;
    return BMS_PENDING;
}

static bms_status_t erase_next_page(bms_arduino_due_t *due)
{
    return program(due, ERASE_AND_WRITE_PAGE, due->erase_page++ * PAGE_SIZE, NULL, 0);
}

static bms_status_t storage_read(void *context, uint32_t address, uint8_t *data, uint16_t size)
{
    if (!lies_within(address, size, BANK_SIZE) || !is_idle(context)) {
        return BMS_ERR_HAL;
    }
    read_memory(BANK + address, data, size);
    return BMS_OK;
}

static bms_status_t storage_write(void *context, uint32_t address, const uint8_t *data, uint16_t size)
{
    if (address >= BANK_SIZE || !lies_within(address % PAGE_SIZE, size, PAGE_SIZE) ||
        (address | size) % WRITE_UNIT != 0 || !is_idle(context)) {
        return BMS_ERR_HAL;
    }
    return program(context, WRITE_PAGE, address, data, size);
}

static bms_status_t storage_erase(void *context, uint32_t address)
{
    bms_arduino_due_t *due = context;
    if (address >= BANK_SIZE || address % BMS_ARDUINO_DUE_SECTOR_SIZE != 0 || !is_idle(due)) {
        return BMS_ERR_HAL;
    }
    due->erase_page = (uint16_t)(address / PAGE_SIZE);
    due->erase_end = (uint16_t)((address + BMS_ARDUINO_DUE_SECTOR_SIZE) / PAGE_SIZE);
    return erase_next_page(due);
}

static bms_status_t storage_poll(void *context)
{
    bms_arduino_due_t *due = context;
    const bool late = due->hal.now_us(due) - due->flash_started_us > PAGE_LIMIT_US;
    const uint32_t status = REG(EFC1_FSR);
    if ((status & FSR_ERRORS) != 0 || ((status & FSR_READY) == 0 && late)) {
        due->erase_page = due->erase_end;
        return BMS_ERR_HAL;
    }
    if ((status & FSR_READY) == 0) {
        return BMS_PENDING;
    }
    return due->erase_page != due->erase_end ? erase_next_page(due) : BMS_OK;
}

void bms_due_start_flash(bms_arduino_due_t *due)
{
    due->hal.storage_read = storage_read;
    due->hal.storage_write = storage_write;
    due->hal.storage_erase = storage_erase;
    due->hal.storage_poll = storage_poll;
}
