#include "bench/link.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/usb/tmc.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench/pace.h"
#include "bench/problem.h"
#include "bench/simulated.h"
#include "bench/watchdog.h"
#include "cli/memory.h"
#include "cli/serial.h"

#define TCP_PREFIX "tcp:"

enum { DEFAULT_BAUD = 9600, MAX_PORT = 65535, MAX_STALE_READS = 64 };

/* A host and its port, or a device and its baud rate. */
typedef struct {
    bool is_tcp;
    char name[1024];
    long number;
} place_t;

static bool parse_address(const char *address, place_t *place)
{
    *place = (place_t){.is_tcp = strncmp(address, TCP_PREFIX, strlen(TCP_PREFIX)) == 0};
    const char *name = place->is_tcp ? address + strlen(TCP_PREFIX) : address;
    const char *mark = strrchr(name, place->is_tcp ? ':' : '@');
    size_t length = mark != NULL ? (size_t)(mark - name) : strlen(name);
    if (length > 2 && name[0] == '[' && name[length - 1] == ']') {
        name++;
        length -= 2;
    }
    if (length == 0 || length >= sizeof place->name) {
        return false;
    }
    memcpy(place->name, name, length);
    if (mark == NULL) {
        return !place->is_tcp;
    }
    char *end;
    place->number = strtol(mark + 1, &end, 10);
    return *end == '\0' &&
           (place->is_tcp ? place->number > 0 && place->number <= MAX_PORT : serial_has_baud(place->number));
}

bool link_address_is_valid(const char *address)
{
    place_t place;
    return parse_address(address, &place);
}

bool link_address_is_sim(const char *address)
{
    return address != NULL && strcmp(address, "sim") == 0;
}

/* Returns 0, or the number of the error. */
static int connect_to(link_t *link, const struct addrinfo *host)
{
    link->descriptor = socket(host->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (link->descriptor < 0) {
        return errno;
    }
    link->kind = LINK_TCP;
    setsockopt(link->descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    int error = connect(link->descriptor, host->ai_addr, host->ai_addrlen) == 0 ? 0 : errno;
    if (error == EINPROGRESS) {
        error = ETIMEDOUT;
        if (await_events(link->descriptor, POLLOUT, link->timeout_s)) {
            getsockopt(link->descriptor, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
        }
    }
    if (error != 0) {
        link_close(link);
    }
    return error;
}

static bool open_tcp(link_t *link, const place_t *place)
{
    char port[24];
    snprintf(port, sizeof port, "%ld", place->number);
    struct addrinfo *hosts;
    int error = getaddrinfo(place->name, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &hosts);
    if (error != 0) {
        return problem("cannot find the host: %s", gai_strerror(error));
    }
    for (const struct addrinfo *host = hosts; host != NULL && link->kind == LINK_CLOSED;
         host = host->ai_next) {
        watchdog_kick();
        error = connect_to(link, host);
    }
    freeaddrinfo(hosts);
    return error == 0 || problem("cannot connect: %s", strerror(error));
}

static bool set_up_serial(const link_t *link, const place_t *place)
{
    const long usual_baud = link->baud != 0 ? link->baud : DEFAULT_BAUD;
    const long baud = place->number != 0 ? place->number : usual_baud;
    if (!isatty(link->descriptor)) {
        return problem("this is neither a serial port nor a usbtmc device");
    }
    return serial_set_up(link->descriptor, baud) || problem("cannot set up the port: %s", strerror(errno));
}

static bool is_usbtmc(const char *path)
{
    char *target = realpath(path, NULL);
    const bool is_named =
        strstr(path, "/usbtmc") != NULL || (target != NULL && strstr(target, "/usbtmc") != NULL);
    free(target);
    return is_named;
}

static bool open_device(link_t *link, const place_t *place)
{
    struct stat status;
    if (stat(place->name, &status) == 0 && !S_ISCHR(status.st_mode)) {
        return problem("this is neither a serial port nor a usbtmc device");
    }
    const link_kind_t kind = is_usbtmc(place->name) ? LINK_USBTMC : LINK_SERIAL;
    link->descriptor =
        open(place->name, O_RDWR | O_NOCTTY | O_CLOEXEC | (kind == LINK_SERIAL ? O_NONBLOCK : 0));
    if (link->descriptor < 0) {
        return problem("cannot open: %s", strerror(errno));
    }
    link->kind = kind;
    if (!serial_lock(link->descriptor)) {
        return problem("the device is already in use");
    }
    if (kind == LINK_USBTMC) {
        /* A kernel that lacks this call waits 5 s. */
        ioctl(link->descriptor, USBTMC_IOCTL_SET_TIMEOUT, &(uint32_t){(uint32_t)(1000 * link->timeout_s)});
        return true;
    }
    return set_up_serial(link, place);
}

bool link_use_baud(link_t *link, long baud)
{
    place_t place;
    link->baud = baud;
    return parse_address(link->address, &place) && set_up_serial(link, &place);
}

bool link_open(link_t *link)
{
    place_t place;
    if (link_address_is_sim(link->address)) {
        link->kind = LINK_SIM;
        return true;
    }
    if (!parse_address(link->address, &place)) {
        return problem("this is no address");
    }
    const bool is_open = place.is_tcp ? open_tcp(link, &place) : open_device(link, &place);
    if (!is_open) {
        link_close(link);
    }
    return is_open;
}

void link_close(link_t *link)
{
    if (link->kind != LINK_CLOSED && link->kind != LINK_SIM) {
        close(link->descriptor);
    }
    link->kind = LINK_CLOSED;
}

/* A usbtmc device speaks only when it is read, so it has nothing waiting. */
static void drop_stale_input(const link_t *link)
{
    char stale[REPLY_SIZE];
    for (int i = 0; link->kind != LINK_USBTMC && i < MAX_STALE_READS; i++) {
        if (read(link->descriptor, stale, sizeof stale) <= 0) {
            break;
        }
    }
}

bool link_send(link_t *link, const char *line)
{
    watchdog_kick();
    if (link->kind == LINK_CLOSED) {
        return problem("the link is closed");
    }
    if (link->kind == LINK_SIM) {
        simulated_send(link->role, line);
        return true;
    }
    drop_stale_input(link);
    char text[COMMAND_SIZE + 2];
    const int length = snprintf(text, sizeof text, "%s%s", line, link->uses_crlf ? "\r\n" : "\n");
    const ssize_t written = write(link->descriptor, text, (size_t)length);
    return written == length ||
           problem("the link is lost: %s", written < 0 ? strerror(errno) : "it takes no more");
}

/* Cuts the reply at its line end. Whatever follows that is noise. */
static bool finish_line(char *reply, size_t length)
{
    const char *line_end = memchr(reply, '\n', length);
    length = line_end != NULL ? (size_t)(line_end - reply) : length;
    while (length > 0 && (reply[length - 1] == '\r' || reply[length - 1] == ' ')) {
        length--;
    }
    reply[length] = '\0';
    for (size_t i = 0; i < length; i++) {
        if (reply[i] < ' ' || reply[i] > '~') {
            return problem("the reply is garbled: it has the byte 0x%02X", (unsigned char)reply[i]);
        }
    }
    return true;
}

bool link_receive(link_t *link, char reply[REPLY_SIZE])
{
    if (link->kind == LINK_SIM) {
        snprintf(reply, REPLY_SIZE, "%s", simulated_reply());
        return true;
    }
    const double end_s = pace_now_s() + link->timeout_s;
    size_t length = 0;
    while (length < REPLY_SIZE - 1) {
        if (link->kind != LINK_USBTMC && !pace_await_input(link->descriptor, end_s - pace_now_s())) {
            return problem("no reply within %g s", link->timeout_s);
        }
        const ssize_t count = read(link->descriptor, reply + length, REPLY_SIZE - 1 - length);
        if (count < 0 && errno == EAGAIN && pace_now_s() < end_s) {
            continue;
        }
        if (count <= 0) {
            return problem("the link is lost: %s", count < 0 ? strerror(errno) : "the other end closed it");
        }
        length += (size_t)count;
        if (link->kind == LINK_USBTMC || memchr(reply, '\n', length) != NULL) {
            return finish_line(reply, length);
        }
    }
    return problem("the reply is garbled: it has no end");
}
