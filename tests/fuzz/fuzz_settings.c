/* Reads any text as a settings file. A getter must give a value in its range, or its fallback. */
#include <math.h>

#include "cli/memory.h"
#include "input_file.h"
#include "read/settings.h"

static const char *const STARTS[] = {"",
                                     "[a]\n",
                                     "[a]\nlimit_V = ",
                                     "[a]\nlimit_V = 4,2\nlist = 1,5 ",
                                     "[a]\ncount = ",
                                     "[a]\nlist = 1 2\n  3\nflag = "};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    settings_t *settings =
        size > 0 ? settings_load(input_file(STARTS[data[0] % COUNT(STARTS)], data + 1, size - 1)) : NULL;
    if (settings == NULL) {
        return 0;
    }
    require(fabs(settings_number(settings, "a", "limit_V", -10, 10, 0)) <= 10);
    require(llabs(settings_integer(settings, "a", "count", -1000, 1000, 0)) <= 1000);
    const double *values = NULL;
    for (size_t count = settings_list(settings, "a", "list", &values); count-- > 0;) {
        require(isfinite(values[count]));
    }
    settings_flag(settings, "a", "flag", false);
    require(settings_section(settings, 0) != NULL);
    settings_finish(settings);
    settings_free(settings);
    return 0;
}
