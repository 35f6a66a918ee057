/* The bytes of an SPI bus, from hex text or a logic analyser's export. */
#ifndef BMSTOOL_CAPTURE_H
#define BMSTOOL_CAPTURE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "read/lines.h"

#define MAX_CAPTURE_BYTES 2000000

typedef struct {
    size_t start, size; /* in the capture's bytes */
    size_t line;
    bool has_miso; /* without it `mosi` holds whatever was written down, replies too */
} transfer_t;

typedef struct {
    const char *path; /* NULL for the command line */
    uint8_t *mosi, *miso;
    double *times_s; /* NaN where unknown */
    size_t size;
    transfer_t *transfers;
    size_t transfer_count;
    bool has_chip_select; /* the transfers are as the analyser saw them, not just lines of text */
    bool lacks_miso;      /* an analyser recorded only MOSI */
} capture_t;

/* Each is false after a message. Free the capture either way. */
bool capture_read_file(capture_t *capture, const char *path);
bool capture_read_hex(capture_t *capture, const char *text);
void capture_free(capture_t *capture);

/* Whether the text is nothing but hex bytes and what may stand between them. */
bool capture_is_hex(const char *text);

/* For the readers of each format. */
void capture_start_transfer(capture_t *capture, size_t line, bool has_miso);
bool capture_add_byte(capture_t *capture, uint8_t mosi, uint8_t miso, double time_s);
bool capture_read_saleae(capture_t *capture, lines_t *lines);
bool capture_read_text(capture_t *capture, lines_t *lines);

#endif
