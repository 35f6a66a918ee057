/* Reads a sound workbook with any bytes put into one of its parts. Random bytes are never a zip archive. */
#include <string.h>
#include <zip.h>

#include "cli/memory.h"
#include "input_file.h"
#include "read/log.h"

/* The bytes go where the ^ stands. */
static const char *const PARTS[][2] = {
    {"xl/workbook.xml", "<w><workbookPr date1904='^'/><sheet name='a^' id='1^'/>^</w>"},
    {"xl/_rels/workbook.xml.rels", "<r><Relationship Id='1' Target='^s.xml'/>^</r>"},
    {"xl/sharedStrings.xml", "<s><si><t>Time^</t></si><si><t>Current (A)^</t></si>^</s>"},
    {"xl/styles.xml",
     "<s><numFmt numFmtId='164' formatCode='^h'/><cellXfs><xf/>^<xf numFmtId='164^'/></cellXfs></s>"},
    {"xl/s.xml", "<s><row r='1^'><c t='s'><v>0^</v></c><c r='^B1' t='s'><v>1</v></c></row>"
                 "<row><c s='1^'><v>^0.5</v></c><c t='^'><v>1^</v></c>^</row>^</s>"},
};

/* Fills the ^ at which `*place` has counted down to 0. */
static char *fill(const char *pattern, int *place, const uint8_t *data, size_t size)
{
    char *text = allocate(strlen(pattern) + size + 1, 1);
    for (char *out = text; *pattern != '\0'; pattern++) {
        if (*pattern != '^') {
            *out++ = *pattern;
        } else if ((*place)-- == 0) {
            out = mempcpy(out, data, size);
        }
    }
    return text;
}

static const char *pack(int place, const uint8_t *data, size_t size)
{
    zip_source_t *archive = zip_source_buffer_create(NULL, 0, 0, NULL);
    zip_t *zip = zip_open_from_source(archive, ZIP_TRUNCATE, NULL);
    zip_source_keep(archive);
    for (size_t i = 0; i < COUNT(PARTS); i++) {
        char *text = fill(PARTS[i][1], &place, data, size);
        require(zip_file_add(zip, PARTS[i][0], zip_source_buffer(zip, text, strlen(text), 1), 0) >= 0);
        zip_set_file_compression(zip, i, ZIP_CM_STORE, 0);
    }
    require(zip_close(zip) == 0 && zip_source_open(archive) == 0);
    uint8_t *bytes = allocate(size + 4096, 1);
    const char *path = input_file("", bytes, (size_t)zip_source_read(archive, bytes, size + 4096));
    zip_source_close(archive);
    zip_source_free(archive);
    free(bytes);
    return path;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    log_data_t log;
    if (size > 0) {
        bool is_read = log_load(&log, pack(data[0] % 24, data + 1, size - 1), NULL, 0);
        require(is_read || size > 1);
        log_data_free(&log);
    }
    return 0;
}
