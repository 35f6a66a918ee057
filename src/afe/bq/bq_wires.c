/*
 * Finds an open sense wire, for which the chip has no flag. It draws a little charge from each pin once a
 * second, so at a pin that floats the cell below sinks and the cell above rises by as much. Bleeding the cell
 * above does the opposite. A load, ripple and a cell that fails move the cells too, but not just two
 * neighbours, equally and apart.
 *
 * The top pin has no cell above it, so there an open wire looks like an empty cell, and first trips as one.
 * Once that cell has read as nothing for a while the wire is named, so that no recovery charges it blindly.
 * The chip draws nothing from the bottom pin.
 */
#include "../../hal/arith.h"
#include "bq_private.h"

#define SPLIT_MV 150
#define NOTHING_MV 500
/* A cell that starts further from the mean than this may be on a wire that is already open. */
#define MOST_USUAL_MV 600
#define MOST_UNREST_MV 300
#define NO_CELL_MV 5500
#define MOST_MV 8000

static int16_t size_of(int16_t mv)
{
    return (int16_t)(mv < 0 ? -mv : mv);
}

static int16_t median_of(const int16_t *mv, uint8_t count)
{
    int16_t median_mv = INT16_MAX;
    for (uint8_t i = 0; i < count; i++) {
        uint8_t not_above = 0;
        for (uint8_t other = 0; other < count; other++) {
            not_above = (uint8_t)(not_above + (mv[other] <= mv[i]));
        }
        if (2U * not_above > count && mv[i] < median_mv) {
            median_mv = mv[i];
        }
    }
    return median_mv;
}

/*
 * With spare inputs between them, each of two cells can be bled while the other is measured. At a pin that
 * floats both then read as their sum, though one of them is always at 0.
 */
static void undo_swaps(int16_t *mv, uint8_t count)
{
    for (uint8_t i = 1; i < count; i++) {
        if (mv[i] > NO_CELL_MV && mv[i - 1U] > NO_CELL_MV) {
            mv[i] = 0;
        }
    }
}

/* Replaces each voltage by how far it has moved against the others. Returns how far their mean has moved. */
static int16_t find_shifts(bms_bq_wires_t *wires, int16_t *mv, uint8_t count)
{
    int32_t sum_mv = 0;
    bool is_calm = true;

    for (uint8_t i = 0; i < count; i++) {
        sum_mv += mv[i];
    }
    const int32_t mean_mv = clamp_i32(sum_mv / count, 0, MOST_MV);
    if (!wires->learned) {
        wires->usual_mean_mv = (int16_t)mean_mv;
    }
    for (uint8_t i = 0; i < count; i++) {
        const int32_t offset_mv = mv[i] - mean_mv;
        if (!wires->learned) {
            wires->usual_mv[i] = (int16_t)clamp_i32(offset_mv, -MOST_USUAL_MV, MOST_USUAL_MV);
        }
        mv[i] = (int16_t)clamp_i32(offset_mv - wires->usual_mv[i], -MOST_MV, MOST_MV);
        is_calm = is_calm && size_of(mv[i]) < SPLIT_MV / 2;
    }
    wires->learned = true;
    /* One cell that is far out takes the mean with it, so that all the others seem to have moved. */
    const int16_t median_mv = (int16_t)(is_calm ? 0 : median_of(mv, count));
    for (uint8_t i = 0; i < count; i++) {
        mv[i] = (int16_t)(mv[i] - median_mv);
    }
    return (int16_t)(mean_mv - wires->usual_mean_mv);
}

/* The lesser of the shifts of a cell and the one above it, if they are opposite; otherwise 0. */
static int16_t split_at(const int16_t *shifts, uint8_t cell)
{
    const int16_t lower_mv = size_of(shifts[cell]);
    const int16_t upper_mv = size_of(shifts[cell + 1U]);
    if ((shifts[cell] < 0) == (shifts[cell + 1U] < 0)) {
        return 0;
    }
    return (int16_t)(lower_mv < upper_mv ? lower_mv : upper_mv);
}

/* A cell that was far out and has come back has shifted too, but towards the others. */
static bool has_moved_out(const bms_bq_wires_t *wires, const int16_t *shifts, uint8_t cell)
{
    return size_of((int16_t)(wires->usual_mv[cell] + shifts[cell])) > size_of(wires->usual_mv[cell]);
}

static bool is_split(const bms_bq_wires_t *wires, const int16_t *shifts, uint8_t count, uint8_t cell)
{
    const int16_t split_mv = split_at(shifts, cell);

    if (split_mv < SPLIT_MV || size_of((int16_t)(shifts[cell] + shifts[cell + 1U])) > split_mv ||
        !has_moved_out(wires, shifts, cell) || !has_moved_out(wires, shifts, (uint8_t)(cell + 1U))) {
        return false;
    }
    for (uint8_t other = 0; other < count; other++) {
        if (other != cell && other != cell + 1U && size_of(shifts[other]) > split_mv / 2) {
            return false;
        }
    }
    return true;
}

/*
 * What is usual follows by 1 mV a scan, which is slower than a pin with 1 µF sinks. The unrest is how far two
 * cells have lately moved at once, as ripple does that beats slowly against the chip's loop.
 */
static void learn(bms_bq_wires_t *wires, const int16_t *shifts, uint8_t count, int16_t swing_mv)
{
    int16_t largest_mv = 0;

    wires->scans = 0;
    wires->usual_mean_mv = (int16_t)(wires->usual_mean_mv + (swing_mv > 0) - (swing_mv < 0));
    wires->unrest_mv = (int16_t)(wires->unrest_mv - (wires->unrest_mv > 0));
    for (uint8_t i = 0; i < count; i++) {
        const int16_t size_mv = size_of(shifts[i]);
        const int16_t second_mv = (int16_t)(size_mv < largest_mv ? size_mv : largest_mv);
        largest_mv = (int16_t)(size_mv < largest_mv ? largest_mv : size_mv);
        if (second_mv > wires->unrest_mv) {
            wires->unrest_mv = (int16_t)(second_mv < MOST_UNREST_MV ? second_mv : MOST_UNREST_MV);
        }
        wires->usual_mv[i] =
            (int16_t)clamp_i32(wires->usual_mv[i] + (shifts[i] > 0) - (shifts[i] < 0), -MOST_MV, MOST_MV);
    }
}

static void await_mending(bms_bq_wires_t *wires, const int16_t *shifts)
{
    if (split_at(shifts, wires->cell) > SPLIT_MV / 2) {
        wires->scans = LASTING_SCANS;
    } else if (--wires->scans == 0) {
        wires->open = false;
    }
}

static void watch_top(bms_bq_wires_t *wires, int16_t top_mv)
{
    if (top_mv >= NOTHING_MV) {
        wires->topless_scans = 0;
    } else if (!bq_top_wire_is_open(wires)) {
        wires->topless_scans++;
    }
}

void bms_bq_watch_wires(bms_bq_wires_t *wires, int16_t *mv, uint8_t count)
{
    uint8_t cell = 0;

    if (count < 2 || wires->cell + 1U >= count) {
        wires->cell = 0;
        return;
    }
    undo_swaps(mv, count);
    watch_top(wires, mv[count - 1U]);
    const int16_t swing_mv = find_shifts(wires, mv, count);
    if (wires->open) {
        await_mending(wires, mv);
        return;
    }
    while (cell + 1U < count && (size_of(mv[cell]) < SPLIT_MV || !is_split(wires, mv, count, cell))) {
        cell++;
    }
    /* A load moves a worn cell further than the mean, and a new one less, by up to half of the mean's swing.
     */
    if (cell + 1U == count || split_at(mv, cell) < size_of(swing_mv) / 2 + SPLIT_MV / 2) {
        learn(wires, mv, count, swing_mv);
        return;
    }
    if (split_at(mv, cell) < 2 * wires->unrest_mv) {
        wires->unrest_mv--;
        wires->scans = 0;
        return;
    }
    wires->scans = cell == wires->cell ? (uint8_t)(wires->scans + 1U) : 1U;
    wires->cell = cell;
    if (wires->scans >= OPEN_WIRE_SCANS) {
        wires->open = true;
        wires->scans = LASTING_SCANS;
    }
}
