#include "spool.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/memory.h"

enum { SIZE = 1 << 20 };

/* A ring with no lock, which the thread could hold while it is not running. */
struct spool {
    const char *name;
    int descriptor;
    pthread_t thread;
    sem_t news;
    atomic_size_t queued, written;
    atomic_bool closing;
    atomic_int error;
    char ring[SIZE];
};

static void write_queued(spool_t *spool)
{
    while (spool->error == 0 && spool->written != spool->queued) {
        const size_t start = spool->written % SIZE;
        const size_t waiting = spool->queued - spool->written;
        const ssize_t count =
            write(spool->descriptor, &spool->ring[start], waiting < SIZE - start ? waiting : SIZE - start);
        if (count >= 0) {
            spool->written += (size_t)count;
        } else if (errno == EAGAIN) {
            (void)poll(&(struct pollfd){.fd = spool->descriptor, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            spool->error = errno;
        }
    }
}

static void *run(void *state)
{
    spool_t *spool = state;
    for (bool last = false; !last;) {
        (void)sem_wait(&spool->news);
        last = spool->closing;
        write_queued(spool);
    }
    return NULL;
}

spool_t *spool_open(int descriptor, const char *name)
{
    spool_t *spool = allocate(1, sizeof *spool);
    spool->name = name;
    spool->descriptor = descriptor;
    (void)sem_init(&spool->news, 0, 0);
    const int error = descriptor < 0 ? errno : pthread_create(&spool->thread, NULL, run, spool);
    if (error != 0) {
        print_error_at(name, 0, "%s", strerror(error));
        free(spool);
        return NULL;
    }
    return spool;
}

bool spool_offer(spool_t *spool, const char *text)
{
    const size_t size = strlen(text);
    const size_t end = spool->queued;
    if (size > SIZE - (end - spool->written)) {
        return false;
    }
    for (size_t i = 0; i < size; i++) {
        spool->ring[(end + i) % SIZE] = text[i];
    }
    spool->queued += size;
    (void)sem_post(&spool->news);
    return true;
}

bool spool_is_idle(const spool_t *spool)
{
    return spool->written == spool->queued;
}

bool spool_has_failed(const spool_t *spool)
{
    return spool != NULL && spool->error != 0;
}

bool spool_close(spool_t *spool)
{
    if (spool == NULL) {
        return true;
    }
    spool->closing = true;
    (void)sem_post(&spool->news);
    (void)pthread_join(spool->thread, NULL);
    (void)sem_destroy(&spool->news);
    if (close(spool->descriptor) != 0 && spool->error == 0) {
        spool->error = errno;
    }
    const bool written =
        spool->error == 0 || fail(spool->name, 0, "cannot write: %s", strerror(spool->error));
    free(spool);
    return written;
}
