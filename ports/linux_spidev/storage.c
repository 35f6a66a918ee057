/* A file as EEPROM. Writes run in the background, since an SD card can take longer than a deadline. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "devices.h"

static bool is_allowed(const bms_linux_t *board, uint32_t address, uint16_t size)
{
    return !board->writing && (uint64_t)address + size <= board->config->storage_size;
}

static bms_status_t storage_read(void *context, uint32_t address, uint8_t *data, uint16_t size)
{
    const bms_linux_t *board = context;
    return is_allowed(board, address, size) && pread(board->storage, data, size, (off_t)address) == size
               ? BMS_OK
               : BMS_ERR_HAL;
}

static bms_status_t storage_write(void *context, uint32_t address, const uint8_t *data, uint16_t size)
{
    bms_linux_t *board = context;
    /* The request has one pointer for reads and writes, so it is not const. */
    const union {
        const uint8_t *given;
        uint8_t *requested;
    } bytes = {.given = data};
    if (!is_allowed(board, address, size)) {
        return BMS_ERR_HAL;
    }
    board->write = (struct aiocb){.aio_fildes = board->storage,
                                  .aio_offset = (off_t)address,
                                  .aio_buf = bytes.requested,
                                  .aio_nbytes = size,
                                  .aio_sigevent.sigev_notify = SIGEV_NONE};
    board->writing = aio_write(&board->write) == 0;
    return board->writing ? BMS_PENDING : BMS_ERR_HAL;
}

static bms_status_t storage_poll(void *context)
{
    bms_linux_t *board = context;
    if (!board->writing) {
        return BMS_OK;
    }
    if (aio_error(&board->write) == EINPROGRESS) {
        return BMS_PENDING;
    }
    board->writing = false;
    return aio_return(&board->write) == (ssize_t)board->write.aio_nbytes ? BMS_OK : BMS_ERR_HAL;
}

void bms_linux_await_storage(bms_linux_t *board)
{
    const struct aiocb *requests[] = {&board->write};
    while (storage_poll(board) == BMS_PENDING) {
        (void)aio_suspend(requests, 1, NULL);
    }
}

/* A failure leaves the file empty, so that the next start tries again. */
static bool fill_erased(int file, uint32_t size)
{
    uint8_t *erased = malloc(size);
    errno = ENOSPC; /* what a short write means */
    const bool filled = erased != NULL && write(file, memset(erased, 0xFF, size), size) == (ssize_t)size;
    free(erased);
    if (!filled) {
        (void)!ftruncate(file, 0);
    }
    return filled;
}

bool bms_linux_open_storage(bms_linux_t *board)
{
    const bms_linux_config_t *config = board->config;
    struct stat file;
    board->hal.storage_read = storage_read;
    board->hal.storage_write = storage_write;
    board->hal.storage_poll = storage_poll;
    if (!bms_linux_open_locked(&board->storage, config->storage_file, O_CREAT | O_DSYNC) ||
        fstat(board->storage, &file) != 0) {
        return false;
    }
    if (!S_ISREG(file.st_mode) || (file.st_size != 0 && file.st_size != (off_t)config->storage_size)) {
        errno = EMEDIUMTYPE;
        return false;
    }
    return file.st_size != 0 || fill_erased(board->storage, config->storage_size);
}
