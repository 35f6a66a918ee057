#include "signals.h"

#include <stdlib.h>

#include "cli/memory.h"

/* Ctrl-Z is among them, since a suspended monitor would leave the circuit closed. */
static const int STOPPING[] = {SIGINT, SIGTERM, SIGHUP, SIGTSTP};
/* These would end or suspend it in a write, which fails or goes ahead instead. */
static const int IGNORED[] = {SIGPIPE, SIGXFSZ, SIGTTOU, SIGTTIN};
static const int HARMLESS[] = {SIGCHLD, SIGCONT, SIGURG, SIGWINCH};

static bms_linux_t *guarded;
static volatile sig_atomic_t stop_asked;

static void make_safe(void)
{
    (void)bms_linux_make_safe(guarded);
}

static void on_stop(int number)
{
    (void)number;
    stop_asked = 1;
}

static void on_fatal(int number)
{
    make_safe();
    (void)raise(number);
}

static void handle(const int *numbers, size_t count, void (*handler)(int), unsigned flags)
{
    const struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags};
    for (size_t i = 0; i < count; i++) {
        (void)sigaction(numbers[i], &action, NULL);
    }
}

void signals_guard(bms_linux_t *board)
{
    static char spare[1 << 16]; /* for the signal that an overflow of the stack raises */
    const stack_t stack = {.ss_sp = spare, .ss_size = sizeof spare};
    guarded = board;
    (void)atexit(make_safe);
    (void)sigaltstack(&stack, NULL);
    for (int number = 1; number <= SIGRTMAX; number++) {
        struct sigaction before;
        /* What was ignored stays so, as SIGHUP under nohup. */
        if (sigaction(number, NULL, &before) != 0 || before.sa_handler == SIG_IGN) {
            continue;
        }
        handle(&number, 1, on_fatal, SA_ONSTACK | SA_RESETHAND);
        for (size_t i = 0; i < COUNT(STOPPING); i++) {
            handle(&number, STOPPING[i] == number, on_stop, SA_RESTART);
        }
    }
    handle(IGNORED, COUNT(IGNORED), SIG_IGN, 0);
    handle(HARMLESS, COUNT(HARMLESS), SIG_DFL, 0);
}

bool signals_stop_asked(void)
{
    return stop_asked != 0;
}

void signals_release(void)
{
    handle((const int[]){SIGINT, SIGTERM}, 2, SIG_DFL, 0);
}
