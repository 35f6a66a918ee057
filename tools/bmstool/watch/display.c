#include "watch/display.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "cli/memory.h"

/* The second screen, without a cursor and without wrapping; and back. */
#define ENTER "\033[?1049h\033[?25l\033[?7l"
#define LEAVE "\033[m\033[?7h\033[?25h\033[?1049l"
#define HOME "\033[H"
#define ERASE_LINE "\033[K"
#define ERASE_BELOW "\033[J"

enum { USUAL_COLUMNS = 80, USUAL_ROWS = 24 };

static struct termios saved_mode;
static volatile sig_atomic_t has_screen, has_keys, stop_asked, suspend_asked;

/* Safe in a signal handler. */
static void give_back(void)
{
    if (has_screen && write(STDOUT_FILENO, LEAVE, sizeof LEAVE - 1) < 0) {
        has_screen = false; /* the terminal has gone */
    }
    if (has_keys) {
        (void)tcsetattr(STDIN_FILENO, TCSAFLUSH, &saved_mode);
    }
}

static void take_over(void)
{
    if (has_keys) {
        struct termios mode = saved_mode;
        mode.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        mode.c_cc[VMIN] = mode.c_cc[VTIME] = 0;
        (void)tcsetattr(STDIN_FILENO, TCSANOW, &mode);
    }
    fputs(has_screen ? ENTER : "", stdout);
}

static void on_request(int number)
{
    *(number == SIGTSTP ? &suspend_asked : &stop_asked) = true;
}

static void on_fatal(int number)
{
    give_back();
    (void)raise(number);
}

/* What was ignored stays so, as SIGHUP under nohup. */
static void handle(const int *numbers, size_t count, void (*handler)(int), unsigned flags)
{
    const struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags};
    for (size_t i = 0; i < count; i++) {
        struct sigaction before;
        if (sigaction(numbers[i], NULL, &before) == 0 && before.sa_handler == SIG_DFL) {
            (void)sigaction(numbers[i], &action, NULL);
        }
    }
}

void display_open(bool takes_terminal, bool reads_keys)
{
    static const int requests[] = {SIGINT, SIGTERM, SIGHUP, SIGTSTP};
    static const int fatal[] = {SIGQUIT, SIGABRT, SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGALRM, SIGUSR1, SIGUSR2};
    has_screen = takes_terminal;
    has_keys = takes_terminal && reads_keys && tcgetattr(STDIN_FILENO, &saved_mode) == 0;
    handle(requests, COUNT(requests), on_request, SA_RESTART);
    handle(fatal, COUNT(fatal), on_fatal, SA_RESETHAND);
    (void)atexit(display_close);
    take_over();
}

void display_close(void)
{
    if (has_screen) {
        fflush(stdout);
    }
    give_back();
    has_screen = has_keys = false;
}

bool display_stop_asked(void)
{
    return stop_asked;
}

bool display_obey_suspend(void)
{
    if (!suspend_asked) {
        return false;
    }
    suspend_asked = false;
    give_back();
    (void)raise(SIGSTOP);
    take_over();
    return true;
}

int display_keyboard(void)
{
    return has_keys ? STDIN_FILENO : -1;
}

int display_read_keys(void)
{
    char keys[64] = "";
    int pages = 0;
    stop_asked |= read(STDIN_FILENO, keys, sizeof keys - 1) <= 0; /* it was ready, so it has gone */
    for (const char *key = keys; *key != '\0'; key++) {
        /* Arrows end in A to D, and Page Up and Down hold 5 and 6. */
        const bool is_special = key > keys && key[-1] == '[';
        stop_asked |= *key == 'q' || *key == 'Q';
        pages += strchr(is_special ? "BC6" : " n\n", *key) != NULL;
        pages -= strchr(is_special ? "AD5" : "bp", *key) != NULL;
    }
    return pages;
}

void display_measure(screen_t *screen)
{
    struct winsize window = {0};
    const bool is_terminal = ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0;
    const char *no_colour = getenv("NO_COLOR");
    screen->columns = window.ws_col != 0 ? window.ws_col : USUAL_COLUMNS;
    screen->rows = !is_terminal ? 0 : window.ws_row != 0 ? window.ws_row : USUAL_ROWS;
    screen->has_colour = is_terminal && (no_colour == NULL || *no_colour == '\0');
}

void display_draw(const screen_t *screen)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (out == NULL) {
        return;
    }
    screen_write(out, screen);
    fclose(out);
    fputs(HOME, stdout);
    const char *line = text;
    /* A line feed after the last row would scroll the first away. */
    for (unsigned row = 0; row < screen->rows && *line != '\0'; row++) {
        const int length = (int)strcspn(line, "\n");
        printf("%s" ERASE_LINE "%.*s", row > 0 ? "\r\n" : "", length, line);
        line += length + 1;
    }
    fputs(ERASE_BELOW, stdout);
    fflush(stdout);
    free(text);
}
