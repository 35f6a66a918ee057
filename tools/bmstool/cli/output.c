#include "cli/output.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/memory.h"

enum { MAX_OUTPUTS = 16, MAX_INPUTS = 1024 };

typedef struct {
    FILE *file;
    char *path;
    char *temporary; /* NULL for a device or pipe, which is written directly */
} output_t;

static output_t outputs[MAX_OUTPUTS];
static volatile sig_atomic_t output_count;
static struct {
    dev_t device;
    ino_t inode;
} inputs[MAX_INPUTS];
static size_t input_count;

static void remove_temporaries(void)
{
    for (int i = 0; i < output_count; i++) {
        if (outputs[i].temporary != NULL) {
            unlink(outputs[i].temporary);
        }
    }
}

static void on_signal(int number)
{
    remove_temporaries();
    raise(number);
}

static void clean_up_on_exit(void)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE, SIGXFSZ};
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = (int)SA_RESETHAND};
    for (size_t i = 0; i < COUNT(signals); i++) {
        struct sigaction old;
        if (sigaction(signals[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN) {
            sigaction(signals[i], &action, NULL);
        }
    }
    atexit(remove_temporaries);
}

void output_protect(int descriptor)
{
    struct stat status;
    if (input_count < MAX_INPUTS && fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode)) {
        inputs[input_count].device = status.st_dev;
        inputs[input_count++].inode = status.st_ino;
    }
}

static bool check_not_input(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0) {
        return true;
    }
    for (size_t i = 0; i < input_count; i++) {
        if (inputs[i].device == status.st_dev && inputs[i].inode == status.st_ino) {
            return fail(path, 0, "this file is an input, and the output would replace it");
        }
    }
    return true;
}

/* The path without links, also of a file that does not exist yet. */
static char *resolve(const char *path)
{
    char *resolved = realpath(path, NULL);
    if (resolved != NULL) {
        return resolved;
    }
    const char *name = basename(path);
    char *folder = format_text("%.*s.", (int)(name - path), path);
    char *real_folder = realpath(folder, NULL);
    resolved = real_folder != NULL ? format_text("%s/%s", real_folder, name) : copy_text(path);
    free(folder);
    free(real_folder);
    return resolved;
}

static FILE *open_beside(output_t *output)
{
    struct stat status;
    mode_t mask = umask(0);
    umask(mask);
    bool exists = stat(output->path, &status) == 0;
    if (exists && !S_ISREG(status.st_mode)) {
        return fopen(output->path, "w");
    }
    if (exists && access(output->path, W_OK) != 0) {
        return NULL;
    }
    output->temporary = format_text("%s.XXXXXX", output->path);
    int descriptor = mkstemp(output->temporary);
    if (descriptor < 0) {
        return NULL;
    }
    fchmod(descriptor, exists ? status.st_mode & 0777 : 0666 & ~mask);
    return fdopen(descriptor, "w");
}

static bool check_new(const char *path)
{
    for (int i = 0; i < output_count; i++) {
        if (outputs[i].temporary != NULL && strcmp(outputs[i].path, path) == 0) {
            return fail(path, 0, "two outputs have this name");
        }
    }
    return output_count < MAX_OUTPUTS || fail(path, 0, "too many output files");
}

FILE *output_open(const char *path)
{
    if (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0) {
        return stdout;
    }
    if (output_count == 0) {
        clean_up_on_exit();
    }
    output_t output = {.path = resolve(path)};
    if (check_not_input(path) && check_new(output.path)) {
        output.file = open_beside(&output);
        if (output.file != NULL) {
            outputs[output_count] = output;
            output_count++;
            return output.file;
        }
        print_error_at(path, 0, "cannot write: %s", strerror(errno));
    }
    free(output.path);
    free(output.temporary);
    return NULL;
}

static bool is_written(FILE *file, const char *path)
{
    return (fflush(file) == 0 && !ferror(file)) || fail(path, 0, "cannot write: %s", strerror(errno));
}

bool output_finish(bool keep)
{
    keep = keep && is_written(stdout, "standard output");
    for (int i = 0; i < output_count; i++) {
        keep = keep && is_written(outputs[i].file, outputs[i].path) && check_not_input(outputs[i].path);
        if (fclose(outputs[i].file) != 0 && keep) {
            keep = fail(outputs[i].path, 0, "cannot write: %s", strerror(errno));
        }
    }
    for (int i = 0; keep && i < output_count; i++) {
        if (outputs[i].temporary != NULL && rename(outputs[i].temporary, outputs[i].path) != 0) {
            keep = fail(outputs[i].path, 0, "cannot write: %s", strerror(errno));
        }
    }
    return keep;
}
