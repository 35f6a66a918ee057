#include "watch/source.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <net/if.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "cli/memory.h"
#include "cli/serial.h"
#include "read/encoding.h"
#include "watch/socketcan.h"

enum { USUAL_BAUD = 115200, LONGEST_LINE = 32768, BLOCK = 16384, READS_AT_ONCE = 256 };

typedef enum { FROM_PORT, FROM_CAN, FROM_FILE, FROM_PIPE } origin_t;

struct source {
    feed_t *feed;
    char *path;
    long baud;
    origin_t origin;
    int descriptor; /* -1 while it is away */
    int error;
    bool has_ended;
    char line[LONGEST_LINE];
    size_t length; /* past the buffer while a line that is too long is dropped */
    char clean[3 * LONGEST_LINE + 1];
};

static double seconds_of(struct timespec time)
{
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static double time_on(clockid_t clock)
{
    struct timespec time = {0};
    (void)clock_gettime(clock, &time);
    return seconds_of(time);
}

double steady_time_s(void)
{
    return time_on(CLOCK_BOOTTIME);
}

/* A line counts only once it is whole. */
static void take_bytes(source_t *source, const char *bytes, size_t count, double arrival_s)
{
    for (size_t i = 0; i < count; i++) {
        if (bytes[i] != '\n' && bytes[i] != '\r') {
            source->line[source->length < LONGEST_LINE ? source->length++ : 0] = bytes[i];
            continue;
        }
        if (source->length > 0 && source->length < LONGEST_LINE) {
            source->line[source->length] = '\0';
            (void)clean_line(source->clean, source->line, source->length);
            feed_line(source->feed, source->clean, arrival_s);
        }
        source->length = 0;
    }
}

/* Returns what read() does. */
static ssize_t read_once(source_t *source, double arrival_s)
{
    if (source->origin == FROM_CAN) {
        bus_frame_t frame;
        bool is_data = false;
        const ssize_t size = socketcan_read(source->descriptor, source->path, &frame, &is_data);
        if (is_data) {
            feed_frame(source->feed, &frame, arrival_s);
        }
        return size;
    }
    char block[BLOCK];
    const ssize_t size = read(source->descriptor, block, sizeof block);
    take_bytes(source, block, size > 0 ? (size_t)size : 0, arrival_s);
    return size;
}

/* What a file holds when it is opened is as old as its last change. */
static void read_backlog(source_t *source)
{
    struct stat file = {0};
    (void)fstat(source->descriptor, &file);
    feed_begin_backlog(source->feed, steady_time_s());
    for (off_t done = 0; done < file.st_size && read_once(source, NAN) > 0; done += BLOCK) {
        progress_show("Reading", (double)done / (double)file.st_size);
    }
    progress_end();
    feed_end_backlog(source->feed,
                     steady_time_s() - fmax(0, time_on(CLOCK_REALTIME) - seconds_of(file.st_mtim)));
}

/*
 * A port that is plugged in again may be another device, such as a load whose replies `bench` awaits.
 * DTR stays up when the port is closed, since many boards restart when it rises.
 */
static bool set_up_port(const source_t *source)
{
    struct termios mode;
    if (!serial_lock(source->descriptor) || !serial_set_up(source->descriptor, source->baud) ||
        tcgetattr(source->descriptor, &mode) != 0) {
        return false;
    }
    mode.c_cflag &= ~(tcflag_t)HUPCL;
    return tcsetattr(source->descriptor, TCSAFLUSH, &mode) == 0;
}

static void let_go(source_t *source, int error)
{
    if (source->descriptor >= 0) {
        close(source->descriptor);
    }
    source->descriptor = -1;
    source->error = error;
    source->length = 0;
}

static bool connect_source(source_t *source)
{
    source->descriptor = source->origin == FROM_CAN ? socketcan_open(source->path)
                         : strcmp(source->path, "-") == 0
                             ? dup(STDIN_FILENO)
                             : open(source->path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (source->descriptor < 0 || (source->origin == FROM_PORT && !set_up_port(source))) {
        let_go(source, errno);
        return false;
    }
    source->error = 0;
    if (source->origin == FROM_FILE) {
        read_backlog(source);
    }
    return true;
}

static void take_baud(source_t *source)
{
    char *mark = strrchr(source->path, '@');
    source->baud = USUAL_BAUD;
    if (mark != NULL && access(source->path, F_OK) != 0) {
        char *end = NULL;
        source->baud = strtol(mark + 1, &end, 10);
        if (*end != '\0' || !serial_has_baud(source->baud)) {
            usage_error("'%s' is no usual baud rate from 2400 to 2000000", mark + 1);
        }
        *mark = '\0';
    }
}

static bool find_origin(source_t *source)
{
    const bool is_input = strcmp(source->path, "-") == 0;
    struct stat file;
    if ((is_input ? fstat(STDIN_FILENO, &file) : stat(source->path, &file)) != 0) {
        const int error = errno;
        const bool may_be_interface = strchr(source->path, '/') == NULL;
        source->origin = FROM_CAN;
        return (may_be_interface && if_nametoindex(source->path) != 0) ||
               fail(source->path, 0, "cannot read: %s%s", strerror(error),
                    may_be_interface ? ", and no CAN interface has this name" : "");
    }
    source->origin = S_ISREG(file.st_mode)                ? FROM_FILE
                     : S_ISCHR(file.st_mode) && !is_input ? FROM_PORT
                                                          : FROM_PIPE;
    return !S_ISDIR(file.st_mode) || fail(source->path, 0, "this is a folder, not a file");
}

source_t *source_open(const char *name, feed_t *feed)
{
    source_t *source = allocate(1, sizeof *source);
    source->feed = feed;
    source->path = copy_text(name);
    source->descriptor = -1;
    take_baud(source);
    if (find_origin(source) &&
        (connect_source(source) || fail(source->path, 0, "cannot read%s: %s",
                                        source->origin == FROM_CAN    ? " it as a CAN interface"
                                        : source->origin == FROM_PORT ? " it as a serial port"
                                                                      : "",
                                        strerror(source->error)))) {
        return source;
    }
    source_close(source);
    return NULL;
}

void source_close(source_t *source)
{
    if (source != NULL) {
        let_go(source, 0);
        free(source->path);
        free(source);
    }
}

int source_descriptor(const source_t *source)
{
    return source->origin == FROM_FILE ? -1 : source->descriptor;
}

/* A logger that starts again cuts its file short, or puts another in its place. */
static bool is_replaced(const source_t *source)
{
    struct stat opened;
    struct stat named;
    return fstat(source->descriptor, &opened) == 0 && strcmp(source->path, "-") != 0 &&
           stat(source->path, &named) == 0 &&
           (named.st_ino != opened.st_ino || opened.st_size < lseek(source->descriptor, 0, SEEK_CUR));
}

static bool is_ready(const source_t *source)
{
    return poll(&(struct pollfd){.fd = source->descriptor, .events = POLLIN}, 1, 0) > 0;
}

void source_read(source_t *source)
{
    if (source->origin == FROM_FILE && source->descriptor >= 0 && is_replaced(source)) {
        let_go(source, 0);
    }
    if (source->has_ended || (source->descriptor < 0 && !connect_source(source))) {
        return;
    }
    for (int i = 0; i < READS_AT_ONCE && is_ready(source); i++) {
        const ssize_t size = read_once(source, steady_time_s());
        if (size > 0) {
            continue;
        }
        if (size == 0 ? source->origin != FROM_FILE : errno != EAGAIN && errno != EINTR) {
            let_go(source, size == 0 ? ENODEV : errno);
            source->has_ended = source->origin == FROM_PIPE;
        }
        return;
    }
}

void source_drop_queue(source_t *source)
{
    if (source->origin != FROM_PIPE && strcmp(source->path, "-") != 0) {
        let_go(source, 0);
    }
}

bool source_has_ended(const source_t *source)
{
    return source->has_ended;
}

const char *source_trouble(const source_t *source)
{
    return source->has_ended ? "the input has ended" : source->error != 0 ? strerror(source->error) : NULL;
}
