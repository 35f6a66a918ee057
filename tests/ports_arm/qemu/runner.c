/* Runs a desktop program, whose main() was compiled as desktop_main(), under QEMU with semihosting. */
#include <stddef.h>
#include <stdlib.h>

#include "cmocka.h"

int desktop_main(void);
void initialise_monitor_handles(void);
void *_sbrk(ptrdiff_t size); /* NOLINT(bugprone-reserved-identifier): newlib's name */

static _Noreturn void finish(int status)
{
    /* A CPU fault resets the machine, and QEMU then exits with 0, so success is told in words. */
    printf("%s\n", status == 0 ? "ran to its end" : "FAILED");
    (void)fflush(stdout);
    _Exit(status);
}

void _fail(const char *file, int line) /* NOLINT(bugprone-reserved-identifier) */
{
    printf("%s:%d\n", file, line);
    finish(1);
}

int run_group(const struct CMUnitTest *tests, size_t count, int (*setup)(void **), int (*teardown)(void **))
{
    void *state = NULL;
    assert_true(setup == NULL || setup(&state) == 0);
    for (const struct CMUnitTest *test = tests; test != tests + count; test++) {
        printf("%s\n", test->name);
        assert_true(test->setup == NULL || test->setup(&state) == 0);
        test->run(&state);
        assert_true(test->teardown == NULL || test->teardown(&state) == 0);
    }
    assert_true(teardown == NULL || teardown(&state) == 0);
    return 0;
}

/* newlib's own expects the stack above the heap. */
void *_sbrk(ptrdiff_t size) /* NOLINT(bugprone-reserved-identifier) */
{
    static _Alignas(8) char heap[0x100000];
    static ptrdiff_t used;
    assert_true(size <= (ptrdiff_t)sizeof heap - used);
    used += size;
    return heap + used - size;
}

int main(void)
{
    initialise_monitor_handles();
    finish(desktop_main());
}
