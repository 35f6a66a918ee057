#include "kernel.h"

#include <aio.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/can/raw.h>
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <linux/spi/spidev.h>
#include <linux/watchdog.h>
#include <net/if.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { BOOT_S = 4294 }; /* so that 32 bits of microseconds wrap within the first second */
enum {
    WAKE_LATE_US = 60,
    I2C_BYTE_US = 90,
    DISK_US = 30000,
    LINE_COUNT = 54,
    CAN_INDEX = 3,
    CAN_QUEUE = 10,
    CAN_FRAME_US = 250
};

void (*kernel_interrupt)(void);

static uint64_t now_us; /* the world catches up only when it matters */
static int pending_signal;
static uint64_t stall_us;
static bool unplugged, stuck_lines, disk_full, can_down;

/* As a previous user left it. */
static uint32_t spi_mode = SPI_MODE_0 | SPI_LSB_FIRST | SPI_NO_CS;
static uint64_t deselected_us;

static uint64_t i2c_timeout_us = 1000000;

static struct gpio_v2_line_request lines = {.fd = -1};
static uint64_t output_mask;

static uint64_t kicked_us;
static uint64_t watchdog_us = 60000000;

static struct {
    bool bound, loopback;
    struct can_filter filter;
    uint64_t idle_us;
    struct can_frame inbox[64];
    size_t count;
} can;

static uint64_t disk_done_us;

static int refuse(int cause)
{
    errno = cause;
    return -1;
}

static void pass(uint64_t duration_us)
{
    now_us += duration_us;
    bms_sim_advance_to(world, now_us);
}

bool kernel_verb(const char *verb, double a)
{
    static const struct {
        const char *verb;
        bool *flag;
    } FLAGS[] = {{"unplug", &unplugged},
                 {"stuck-lines", &stuck_lines},
                 {"disk-full", &disk_full},
                 {"can-down", &can_down}};
    for (size_t i = 0; i < sizeof FLAGS / sizeof FLAGS[0]; i++) {
        if (strcmp(verb, FLAGS[i].verb) == 0) {
            *FLAGS[i].flag = true;
            return true;
        }
    }
    if (strcmp(verb, "stall") == 0) {
        stall_us = BMS_SIM_SECONDS(a);
        return true;
    }
    pending_signal = (int)a;
    return strcmp(verb, "signal") == 0;
}

void kernel_start(const char *script, FILE *trace)
{
    world_start(script, trace, kernel_verb);
}

static void finish(void)
{
    pass(0);
    world_finish();
}

__attribute__((constructor)) static void start_preloaded(void)
{
    const char *script = getenv("MOCK_SCRIPT");
    const char *trace = getenv("MOCK_TRACE");
    if (script != NULL && trace != NULL) {
        kernel_start(script, fopen(trace, "we"));
        (void)atexit(finish);
    }
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved names */

int clock_gettime(clockid_t clock, struct timespec *time)
{
    if (clock != CLOCK_MONOTONIC) {
        return (int)syscall(SYS_clock_gettime, clock, time);
    }
    now_us++;
    *time = (struct timespec){BOOT_S + (time_t)(now_us / 1000000), (long)(now_us % 1000000) * 1000};
    return 0;
}

int clock_nanosleep(clockid_t clock, int flags, const struct timespec *duration, struct timespec *left)
{
    (void)left;
    world_require(clock == CLOCK_MONOTONIC && flags == 0 && duration->tv_nsec < 1000000000,
                  "a sleep is malformed");
    pass((uint64_t)(duration->tv_sec * 1000000 + duration->tv_nsec / 1000) + WAKE_LATE_US);
    const uint64_t stalled_us = stall_us;
    stall_us = 0;
    pass(stalled_us);
    if (pending_signal != 0) {
        const int number = pending_signal;
        pending_signal = 0;
        (void)raise(number);
    }
    return 0;
}

static void shift(const struct spi_ioc_transfer *transfer)
{
    /* NOLINTBEGIN(performance-no-int-to-ptr) */
    const uint8_t *sent = (const uint8_t *)(uintptr_t)transfer->tx_buf;
    uint8_t *received = (uint8_t *)(uintptr_t)transfer->rx_buf;
    /* NOLINTEND(performance-no-int-to-ptr) */
    const uint32_t hz = transfer->speed_hz != 0 ? transfer->speed_hz : 125000000;
    static uint32_t noted_hz;
    world_require(hz <= 1000000, "the SPI clock is above 1 MHz");
    world_require(transfer->bits_per_word == 8, "the SPI words are not bytes");
    if (hz != noted_hz) {
        world_note("spi_hz %u", noted_hz = hz);
    }
    for (uint32_t i = 0; i < transfer->len; i++) {
        pass(8000000 / hz);
        received[i] = bms_sim_spi_exchange(world, sent[i]);
    }
}

static int spi_message(const struct spi_ioc_transfer *transfers, size_t count)
{
    uint32_t moved = 0;
    pass(0);
    world_require(spi_mode == SPI_MODE_3, "SPI is not in mode 3 with the high bit first");
    world_require(now_us - deselected_us >= 4, "chip select is high for less than 4 us");
    bms_sim_spi_select(world);
    uint64_t edge_us = now_us;
    for (const struct spi_ioc_transfer *transfer = transfers; transfer != transfers + count; transfer++) {
        world_require(transfer->cs_change == 0, "chip select does not span exactly the frame");
        if (transfer->len != 0) {
            world_require(moved != 0 || now_us > edge_us, "chip select leads the clock by less than 1 us");
            shift(transfer);
            moved += transfer->len;
            edge_us = now_us;
        }
        pass(transfer->delay_usecs);
    }
    world_require(now_us - edge_us >= 4, "chip select is raised early");
    bms_sim_spi_deselect(world);
    deselected_us = now_us;
    return (int)moved;
}

static int spi_ioctl(unsigned long request, void *argument)
{
    if (unplugged) {
        return refuse(ESHUTDOWN);
    }
    if (request == SPI_IOC_WR_MODE32) {
        spi_mode = *(uint32_t *)argument;
        return 0;
    }
    const size_t count = _IOC_SIZE(request) / sizeof(struct spi_ioc_transfer);
    return request == _IOC(_IOC_WRITE, SPI_IOC_MAGIC, 0, count * sizeof(struct spi_ioc_transfer))
               ? spi_message(argument, count)
               : refuse(ENOTTY);
}

/* Waits for the lines to be free. At the deadline it frees the bus, as the better drivers do. */
static bool i2c_await(uint64_t deadline_us)
{
    while (bms_sim_i2c_clock_held(world) || bms_sim_i2c_data_held(world)) {
        if (now_us >= deadline_us) {
            for (int pulse = 0; pulse < 9; pulse++) {
                bms_sim_i2c_pulse(world);
            }
            return false;
        }
        pass(10);
    }
    return true;
}

/* Returns the cause of its failure, or 0. */
static int i2c_message(const struct i2c_msg *message, uint64_t deadline_us)
{
    world_require((message->flags & ~I2C_M_RD) == 0 && message->len > 0, "an I2C message is malformed");
    if (!i2c_await(deadline_us) || !bms_sim_i2c_start(world)) {
        return ETIMEDOUT;
    }
    pass(I2C_BYTE_US);
    if (!bms_sim_i2c_write(world, (uint8_t)(message->addr * 2 + message->flags))) {
        return ENXIO;
    }
    for (unsigned i = 0; i < message->len; i++) {
        if (!i2c_await(deadline_us)) {
            return ETIMEDOUT;
        }
        pass(I2C_BYTE_US);
        if (message->flags == I2C_M_RD) {
            message->buf[i] = bms_sim_i2c_read(world, i + 1 < message->len);
        } else if (!bms_sim_i2c_write(world, message->buf[i])) {
            return EREMOTEIO;
        }
    }
    return 0;
}

static int i2c_ioctl(unsigned long request, void *argument, unsigned long functions)
{
    if (request == I2C_FUNCS) {
        *(unsigned long *)argument = functions;
    } else if (request == I2C_TIMEOUT) {
        i2c_timeout_us = (uintptr_t)argument * 10000;
    }
    if (request != I2C_RDWR) {
        return request == I2C_FUNCS || request == I2C_TIMEOUT || request == I2C_RETRIES ? 0 : refuse(ENOTTY);
    }
    const struct i2c_rdwr_ioctl_data *call = argument;
    const uint64_t deadline_us = now_us + i2c_timeout_us;
    int cause = unplugged ? ENODEV : 0;
    pass(0);
    for (unsigned i = 0; i < call->nmsgs && cause == 0; i++) {
        cause = i2c_message(&call->msgs[i], deadline_us);
    }
    bms_sim_i2c_stop(world);
    return cause != 0 ? refuse(cause) : (int)call->nmsgs;
}

static int set_lines(uint64_t mask, uint64_t bits)
{
    if ((mask & ~output_mask) != 0) {
        world_require(false, "a line that is no output is written");
        return refuse(EPERM);
    }
    for (uint32_t i = 0; i < lines.num_lines; i++) {
        if ((mask >> i & 1) != 0) {
            world_drive((uint8_t)lines.offsets[i], (bits >> i & 1) != 0);
        }
    }
    bms_sim_set_pin(world, 9, bms_sim_pin(world, 8));
    return 0;
}

static int request_lines(struct gpio_v2_line_request *request)
{
    uint64_t seen = 0;
    uint64_t levels = 0;
    output_mask = 0;
    for (uint32_t i = 0; i < request->num_lines; i++) {
        uint64_t flags = request->config.flags;
        if (request->offsets[i] >= LINE_COUNT) {
            return refuse(EINVAL);
        }
        if ((seen >> request->offsets[i] & 1) != 0) {
            return refuse(EBUSY);
        }
        seen |= 1ULL << request->offsets[i];
        for (uint32_t k = 0; k < request->config.num_attrs; k++) {
            const struct gpio_v2_line_config_attribute *given = &request->config.attrs[k];
            if ((given->mask >> i & 1) != 0 && given->attr.id == GPIO_V2_LINE_ATTR_ID_FLAGS) {
                flags = given->attr.flags;
            } else if (given->attr.id == GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES) {
                levels |= given->attr.values & given->mask;
            }
        }
        world_require(flags == GPIO_V2_LINE_FLAG_INPUT || flags == GPIO_V2_LINE_FLAG_OUTPUT,
                      "a line has no plain direction");
        output_mask |= (uint64_t)(flags == GPIO_V2_LINE_FLAG_OUTPUT) << i;
    }
    request->fd = memfd_create("lines", MFD_CLOEXEC);
    lines = *request;
    return set_lines(output_mask, levels);
}

/* A line keeps its level when the process ends, as on many boards. */
static int lines_ioctl(unsigned long request, struct gpio_v2_line_values *values)
{
    void (*interrupt)(void) = kernel_interrupt;
    kernel_interrupt = NULL;
    if (interrupt != NULL) {
        interrupt();
    }
    pass(0);
    if (stuck_lines || values->mask == 0) {
        return refuse(stuck_lines ? EIO : EINVAL);
    }
    if (request == GPIO_V2_LINE_SET_VALUES_IOCTL) {
        return set_lines(values->mask, values->bits);
    }
    values->bits = 0;
    for (uint32_t i = 0; i < lines.num_lines; i++) {
        values->bits |= (uint64_t)bms_sim_pin(world, (uint8_t)lines.offsets[i]) << i & values->mask;
    }
    return request == GPIO_V2_LINE_GET_VALUES_IOCTL ? 0 : refuse(EINVAL);
}

static int watchdog_ioctl(unsigned long request, const int *seconds)
{
    if (request == WDIOC_SETTIMEOUT) {
        watchdog_us = BMS_SIM_SECONDS(*seconds);
    } else if (request != WDIOC_KEEPALIVE) {
        return refuse(ENOTTY);
    } else if (now_us - kicked_us > watchdog_us) {
        world_note("reset");
    }
    kicked_us = now_us;
    return 0;
}

static bool is_device(int descriptor, const char *name)
{
    char link[32];
    char path[PATH_MAX] = "";
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, sizeof path - 1) > 0 && strcmp(basename(path), name) == 0;
}

int ioctl(int descriptor, unsigned long request, ...)
{
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (request == TIOCGWINSZ) {
        return (int)syscall(SYS_ioctl, descriptor, request, argument);
    }
    if (request == GPIO_V2_GET_LINE_IOCTL) {
        return is_device(descriptor, "gpiochip") ? request_lines(argument) : refuse(ENOTTY);
    }
    if (descriptor == lines.fd && _IOC_TYPE(request) == _IOC_TYPE(GPIO_V2_GET_LINE_IOCTL)) {
        return lines_ioctl(request, argument);
    }
    if (is_device(descriptor, "i2c") || is_device(descriptor, "smbus")) {
        return i2c_ioctl(request, argument,
                         is_device(descriptor, "i2c") ? I2C_FUNC_I2C : I2C_FUNC_SMBUS_BYTE);
    }
    if (is_device(descriptor, "spidev")) {
        return spi_ioctl(request, argument);
    }
    return is_device(descriptor, "watchdog") ? watchdog_ioctl(request, argument) : refuse(ENOTTY);
}

unsigned if_nametoindex(const char *name)
{
    errno = ENODEV;
    return strcmp(name, "mock0") == 0 ? CAN_INDEX : 0;
}

int socket(int domain, int type, int protocol)
{
    if (domain != PF_CAN || protocol != CAN_RAW || (type & ~(SOCK_NONBLOCK | SOCK_CLOEXEC)) != SOCK_RAW) {
        return refuse(EAFNOSUPPORT);
    }
    world_require((type & SOCK_NONBLOCK) != 0, "the CAN socket blocks");
    memset(&can, 0, sizeof can);
    return memfd_create("can", MFD_CLOEXEC);
}

int setsockopt(int descriptor, int level, int name, const void *value, socklen_t size)
{
    (void)descriptor;
    if (level == SOL_CAN_RAW && name == CAN_RAW_FILTER && size == sizeof can.filter) {
        memcpy(&can.filter, value, size);
    } else if (level == SOL_CAN_RAW && name == CAN_RAW_RECV_OWN_MSGS && size == sizeof(int)) {
        can.loopback = *(const int *)value != 0;
    } else {
        return refuse(ENOPROTOOPT);
    }
    return 0;
}

/* The C library declares bind() with a union that ISO C cannot define a function with. */
int bind_can(int descriptor, const struct sockaddr_can *address, socklen_t size) __asm__("bind");
int bind_can(int descriptor, const struct sockaddr_can *address, socklen_t size)
{
    (void)descriptor;
    can.bound = size == sizeof *address && address->can_family == AF_CAN && address->can_ifindex == CAN_INDEX;
    return can.bound ? 0 : refuse(EINVAL);
}

void kernel_can_arrive(const struct can_frame *frame)
{
    if (((frame->can_id ^ can.filter.can_id) & can.filter.can_mask) == 0 &&
        can.count < sizeof can.inbox / sizeof can.inbox[0]) {
        can.inbox[can.count++] = *frame;
    }
}

ssize_t send(int descriptor, const void *data, size_t size, int flags)
{
    const struct can_frame *frame = data;
    char bytes[2 * CAN_MAX_DLEN + 1] = "";
    (void)descriptor;
    if (!can.bound || can_down || flags != 0 || size != sizeof *frame || frame->can_dlc > CAN_MAX_DLEN) {
        return refuse(can_down ? ENETDOWN : EINVAL);
    }
    if (can.idle_us > now_us + CAN_QUEUE * CAN_FRAME_US) {
        return refuse(ENOBUFS);
    }
    can.idle_us = (can.idle_us > now_us ? can.idle_us : now_us) + CAN_FRAME_US;
    for (size_t i = 0; i < frame->can_dlc; i++) {
        (void)snprintf(&bytes[2 * i], 3, "%02x", frame->data[i]);
    }
    world_note("can %x#%s", frame->can_id, bytes);
    if (can.loopback) {
        kernel_can_arrive(frame);
    }
    return (ssize_t)size;
}

ssize_t recv(int descriptor, void *data, size_t size, int flags)
{
    (void)descriptor;
    if (can_down || flags != 0 || size != sizeof can.inbox[0] || can.count == 0) {
        return refuse(can_down ? ENETDOWN : EAGAIN);
    }
    memcpy(data, &can.inbox[0], size);
    memmove(&can.inbox[0], &can.inbox[1], --can.count * size);
    return (ssize_t)size;
}

static void find_real(void *function, const char *name)
{
    const void *address = dlsym(RTLD_NEXT, name);
    memcpy(function, &address, sizeof address);
}

/* The write is the C library's own, and only the time that the disk takes is virtual. */
int aio_write(struct aiocb *request)
{
    int (*start)(struct aiocb *);
    find_real(&start, "aio_write");
    world_require((fcntl(request->aio_fildes, F_GETFL) & O_DSYNC) != 0,
                  "a write ends before it is on the disk");
    disk_done_us = now_us + DISK_US;
    request->aio_nbytes /= disk_full ? 2 : 1;
    const int started = start(request);
    (void)aio_suspend((const struct aiocb *[]){request}, 1, NULL);
    request->aio_nbytes *= disk_full ? 2 : 1;
    return started;
}

int aio_error(const struct aiocb *request)
{
    int (*outcome)(const struct aiocb *);
    find_real(&outcome, "aio_error");
    return ++now_us < disk_done_us ? EINPROGRESS : outcome(request);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
