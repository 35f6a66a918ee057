#include "model/cell_log.h"

#include <math.h>

pack_shape_t pack_shape(const arguments_t *arguments, const log_summary_t *summary)
{
    const long columns = summary != NULL && summary->cell_count > 0 ? (long)summary->cell_count : 1;
    return (pack_shape_t){.series = (double)option_integer(arguments, "--series", 1, 1000, columns),
                          .parallel = (double)option_integer(arguments, "--parallel", 1, 10000, 1)};
}

static double share(double value, double cells)
{
    return fabs(value) < 1e30 ? value / cells : NAN;
}

log_row_t cell_row(const log_row_t *row, pack_shape_t shape)
{
    log_row_t cell = *row;
    cell.voltage_v = share(row->voltage_v, shape.series);
    cell.current_a = share(row->current_a, shape.parallel);
    cell.ah = share(row->ah, shape.parallel);
    cell.temperature_c = share(row->temperature_c, 1);
    return cell;
}
