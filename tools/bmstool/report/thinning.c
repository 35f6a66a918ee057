#include "report/thinning.h"

#include <math.h>
#include <string.h>

/* Beyond this a number is no measurement, and ranges would overflow. */
static const double LARGEST = 1e30;

static void merge(slice_t *into, const slice_t *other)
{
    bool has_gap = into->has_gap || other->has_gap;
    if (other->is_used && !into->is_used) {
        *into = *other;
    } else if (other->is_used) {
        into->first = other->first.x < into->first.x ? other->first : into->first;
        into->last = other->last.x >= into->last.x ? other->last : into->last;
        into->low = other->low.y < into->low.y ? other->low : into->low;
        into->high = other->high.y > into->high.y ? other->high : into->high;
    }
    into->has_gap = has_gap;
}

slice_t thinning_join(const thinning_t *thinning, size_t start, size_t count)
{
    slice_t joined = {0};
    for (size_t i = start; i < start + count && i < SLICES; i++) {
        merge(&joined, &thinning->slices[i]);
    }
    return joined;
}

static void double_width(thinning_t *thinning)
{
    for (size_t i = 0; i < SLICES; i++) {
        thinning->slices[i] = thinning_join(thinning, 2 * i, 2);
    }
    thinning->width *= 2;
}

/* Makes room on the left, if the slices on the right are free. */
static bool shift_right(thinning_t *thinning, double count)
{
    slice_t beyond =
        count < SLICES ? thinning_join(thinning, SLICES - (size_t)count, SLICES) : thinning->slices[0];
    if (count >= SLICES || beyond.is_used || beyond.has_gap) {
        return false;
    }
    memmove(thinning->slices + (size_t)count, thinning->slices, (SLICES - (size_t)count) * sizeof(slice_t));
    memset(thinning->slices, 0, (size_t)count * sizeof(slice_t));
    thinning->origin -= count * thinning->width;
    return true;
}

static size_t find_slice(thinning_t *thinning, double x)
{
    if (!thinning->is_started) {
        thinning->is_started = true;
        thinning->origin = x;
    }
    if (thinning->width == 0) {
        thinning->width = fabs(x - thinning->origin) / SLICES;
    }
    while (thinning->width > 0) {
        double index = floor((x - thinning->origin) / thinning->width);
        if (index >= 0 && index < SLICES) {
            return (size_t)index;
        }
        if (index < 0 && shift_right(thinning, -index)) {
            break;
        }
        double_width(thinning);
    }
    return 0;
}

void thinning_add(thinning_t *thinning, double x, double y)
{
    if (fabs(x) < LARGEST) {
        point_t point = {x, y};
        bool has_value = fabs(y) < LARGEST;
        merge(&thinning->slices[find_slice(thinning, x)],
              &(slice_t){has_value, !has_value, point, point, point, point});
    }
}
