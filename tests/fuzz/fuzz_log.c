/* Reads any text as a log and as a table. A log that is accepted must keep the promises of log.h. */
#include <math.h>

#include "cli/memory.h"
#include "input_file.h"
#include "read/log_account.h"
#include "read/table.h"

static const char *const STARTS[] = {
    "",
    "time_s,current_A,voltage_V,temperature_C,ah\n0,0,3.9,25,0\n1,-1,3.8,25,0\n",
    "Title\nDate;Time;U;I;Status\n;;[mV];[mA];\n04.03.2024;23:59:59;3900,5;0;Rest\n05.03.2024;00:00:0",
    "Rec\tTestTime\tAmps\tVolts\tState\tAux #1\tUnits\n1\t0d 00:00:01\t1\t3.9\tD\t25\tC\n2\t",
    ",Step,Name\n,,Step Time(s),Cur(mA),V1,V2,Stamp\n,1,CC\n,,0,5,3,4,2024-03-04T10:00:00+01:00\n,,1,5,3,4,",
    "# t_ms cell1_V cell2_V\n0 3.9 3.8\n[2024-01-31 13:50:28.123] 10 3.9 ",
    "\"Time\",\"Charge Current (A)\",\"Discharge Current (A)\"\n\"1m 2s\",\"1,5\",\"0\"\n",
    "Time (s),Current (A),",
};

static void read_log(const char *path)
{
    log_t *log = log_open(path, NULL, 0);
    if (log == NULL) {
        return;
    }
    cJSON_Delete(log_account(log));
    size_t rows = 0;
    double time_s = -INFINITY;
    for (log_row_t row; log_next(log, &row); rows++) {
        require(isfinite(row.time_s) && row.time_s >= time_s && !isinf(row.current_a) &&
                !isinf(row.voltage_v));
        time_s = row.time_s;
    }
    require(rows > 0 && rows == log_summary(log)->rows);
    require(log_close(log));
}

static void read_table(const char *path)
{
    static const table_query_t query = {
        .role = "voltage", .names = "voltage|u|v 1", .unit = "V", .position = 2};
    table_t table;
    const table_column_t *column = NULL;
    if (!table_load(&table, path, NULL)) {
        return;
    }
    bool is_found = table_find(&table, &query, &column);
    for (size_t i = 0; is_found && i < table.row_count; i++) {
        require(!isnan(column->values[i]));
    }
    table_free(&table);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size > 0) {
        const char *path = input_file(STARTS[data[0] % COUNT(STARTS)], data + 1, size - 1);
        (data[0] < 192 ? read_log : read_table)(path);
    }
    return 0;
}
