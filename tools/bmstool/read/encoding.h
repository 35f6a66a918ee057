/* From the bytes of a file to clean UTF-8. */
#ifndef BMSTOOL_ENCODING_H
#define BMSTOOL_ENCODING_H

#include <stdbool.h>
#include <stdio.h>

#define MAX_LINE_BYTES (256 * 1024)

/* Opens a file, or standard input for "-", so that it can be read more than once. NULL after a message. */
FILE *input_open(const char *path);

/* An unnamed file in TMPDIR. NULL after a message. */
FILE *scratch_open(void);

bool input_is_zip(FILE *file);

/* Takes over `file` and returns it, or a UTF-8 copy if it is UTF-16 or UTF-32 or `encoding` names a code
 * page. Well-known binary formats are refused. NULL after a message. */
FILE *input_as_text(FILE *file, const char *path, const char *encoding);

/* Copies a line to `out`, which must hold 3 bytes for each and one more. Bytes that are not UTF-8 are taken
 * as Windows-1252, and then the result is true. Terminal colours go, control characters become spaces, and
 * full-width letters, digits and brackets and the typographic minus become ASCII. */
bool clean_line(char *out, const char *line, size_t length);

#endif
