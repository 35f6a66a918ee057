/* The inside of the log reader. Opening a log takes these steps:
 *   log_names.c    says what each column may be, by its name
 *   log_profile.c  surveys what those columns hold, over the whole file
 *   log_sources.c  notices rows of several batteries or signals that take turns
 *   log_columns.c  chooses among them
 *   log_units.c    settles their units
 *   log_time.c     does all three for the time, and keeps it from going back
 *   log_evidence.c weighs what the voltage and the file's counters show of the current's sign
 *   log_sign.c     settles the sign
 *   log_counter.c  checks the charge counter against the current
 *   log.c          makes rows, first for the summary and then for the caller
 *   log_account.c  tells what was chosen */
#ifndef BMSTOOL_LOG_PRIVATE_H
#define BMSTOOL_LOG_PRIVATE_H

#include "read/clock.h"
#include "read/grid.h"
#include "read/log.h"

typedef enum {
    ROLE_TIME,
    ROLE_CURRENT,
    ROLE_DISCHARGE_CURRENT, /* a magnitude, to subtract from the current */
    ROLE_VOLTAGE,
    ROLE_TEMPERATURE,
    ROLE_CELL,
    ROLE_AH,
    ROLE_STATE,
    ROLE_NONE,
} role_t;

/* The names for --column and --unit, ending with NULL. */
extern const char *const role_names[];

/* How sure a name is. A step's own time, and a current that only charges, are RANK_PART. */
enum { RANK_GUESS = 1, RANK_PART, RANK_LIKELY, RANK_PLAIN, RANK_EXACT, RANK_MAKER, RANK_GIVEN };

typedef enum {
    UNIT_STATED,
    UNIT_GIVEN,
    UNIT_ASSUMED,
    UNIT_INFERRED,
    UNIT_UNKNOWN,
    UNIT_OF_MAKER
} unit_source_t;

/* What a column counts, if that shows which way the current flows. */
typedef enum { COUNTS_NOTHING, COUNTS_CHARGE_IN, COUNTS_CHARGE_OUT, COUNTS_CHARGE_HELD } counts_t;

/* Indexes for what counts against the present reading of the sign, and for it. */
enum { AGAINST, FOR };

/* How such a column moves with the current. */
typedef struct {
    double last;
    double moved[2];
    size_t moves[2], falls;
} witness_t;

/* A time column's values under one way of reading them. */
typedef struct {
    size_t count, steps_back, repeats;
    double first, last, longest_step;
} track_t;

typedef struct {
    const heading_t *heading;
    size_t index;
    role_t role;
    int rank;
    const unit_t *unit;
    unit_source_t unit_source;
    double no_reading; /* the make's code for none, or NaN */
    counts_t counts;
    witness_t witness;

    /* The profile, in the column's own unit and without the values that may be codes for "no reading". */
    size_t readings;
    double min, max, sum /* of magnitudes */, signed_sum;
    size_t fractions; /* readings that are no whole number */
    /* Of a time column. */
    size_t clocks, pairs, whole_minutes;
    size_t packed, packed_minutes; /* readings that may be hhmmss, and how often their minute changes */
    track_t plain, dated[DATE_ORDERS];

    bool has_begun; /* it has had a reading */
    tally_t missing;
    char missing_text[24]; /* of the first such cell that is not empty */
} column_t;

typedef enum { BACK_REFUSE, BACK_SKIP, BACK_CONTINUE } backward_t;

typedef struct {
    column_t *column; /* NULL with --period */
    column_t *day;    /* a column of dates, beside one of times of day */
    double period_s;
    bool is_packed; /* 143005 stands for 14:30:05 */
    bool is_dated, counts_from_first_row;
    date_order_t order;
    backward_t backward;
    /* Of the present pass. */
    double offset_s, last_s;
    size_t rows;
    tally_t restarts;
} timeline_t;

typedef enum { SIGN_AS_WRITTEN, SIGN_REVERSED, SIGN_FROM_STATE } sign_t;

/* The current's and the voltage's swings about their recent means. */
typedef struct {
    double mean_a, mean_v;
    double aa, vv, av; /* sums of products */
    size_t turns;      /* of the current */
    double last_step_a;
} swings_t;

/* The last current and voltage, where each comes on a row of its own. */
typedef struct {
    double current_a, current_s, voltage_v, voltage_s;
    double period_s; /* of the current */
} latest_t;

/* What the rows say about the current's sign. */
typedef struct {
    double by_state[2][2]; /* current summed by [it agrees with the state][the state is charge] */
    double by_steps[2];    /* |ΔI·ΔV| summed over steps of the current */
    size_t steps[2];       /* how many there were */
    size_t rest_steps[2];  /* those from or to rest, where the voltage was steady before */
    double flowed_ah[2];   /* [it charges] */
    double first_v;
    double previous_a, previous_v;
    double drift_v; /* the voltage's change in the row before */
    swings_t swings;
    latest_t latest;
    /* The first state of no known direction in which a current lasts. */
    char unknown_state[32];
    size_t unknown_line, unknown_rows;
} evidence_t;

/* How far the charge counter is from the current's count. */
typedef struct {
    double ah, worst_ah;
    size_t worst_line;
} drift_t;

typedef struct {
    size_t rows;
    double time_s, ah; /* of the last row with a count and a current */
    double flowed_ah;
    drift_t drifts[2]; /* [the counter is negated] */
    double leap_ah;
    size_t leap_line;
} counter_t;

struct log {
    grid_t grid;
    log_summary_t summary;
    column_t *columns; /* in the order of the file; ROLE_NONE for those not used */
    column_t *current, *discharge_current, *voltage, *ah, *state;
    column_t **cells, **temperatures;
    column_t **witnesses; /* the columns that count something; ends with NULL */
    bool is_plain;        /* the time is `time_s` */
    bool keeps_blanks;
    const column_t *doubtful_sensor; /* a temperature that was passed over, since it may be anything's */
    double *codes;                   /* from --missing */
    size_t code_count;
    timeline_t time;
    double longest_step_s, longest_step_ah;
    size_t longest_step_line;

    sign_t sign;
    const char *sign_reason;
    bool looks_reversed; /* against the file's own sign */
    bool looks_unsigned;
    bool is_sign_assumed;
    const char *sign_witness; /* "the voltage" or "the file's counters", if they tell */
    char sign_text[64];       /* behind `sign_reason` */
    evidence_t evidence;
    counter_t counter;
    double ah_sign;

    /* Of the present pass. */
    bool is_tallying;  /* only the first pass counts missing readings */
    bool is_streaming; /* the caller's pass */
    double *values;
    int direction, last_direction;
    int last_cell_shape;
    size_t same_shapes;
};

/* `maker` may be NULL. */
role_t role_of(const heading_t *heading, size_t index, const arguments_t *arguments, const maker_t *maker,
               int *rank);
counts_t counts_of(const heading_t *heading);

/* Whether the column tells several batteries, devices or signals apart. */
typedef enum { SOURCE_NONE, SOURCE_MAYBE, SOURCE_SURE } source_kind_t;
source_kind_t source_kind(const heading_t *heading);

/* Whether the name shows that the log is of a vehicle or an installation, and not only of its battery. */
bool names_a_machine(const heading_t *heading);

/* Watches those columns over all rows. Closing frees it, and is false after a message. */
typedef struct sources sources_t;
sources_t *sources_open(const log_t *log);
void sources_watch(sources_t *sources);
bool sources_close(sources_t *sources);

/* Each is NULL if there is none. */
const maker_t *maker_of(const heading_t *headings, size_t count);
const maker_column_t *maker_column(const maker_t *maker, const heading_t *heading);

int log_header_score(const heading_t *headings, size_t count, const arguments_t *arguments);
unit_kind_t role_kind(role_t role);

/* 1 for a word that means charge, -1 for discharge, 0 for any other. */
int state_direction(const char *text);

/* Each of these is false after a message. */
bool log_profile(log_t *log);
bool log_settle_units(log_t *log);
bool log_choose_columns(log_t *log, unsigned needs);
bool log_choose_time(log_t *log);
bool log_fail_absent(const log_t *log, role_t role);
bool log_fail_unit(const log_t *log, const column_t *column, const char *cause);

/* The mean magnitude of a column's readings, in the base unit. */
double column_mean(const column_t *column);

/* The present row's reading in the base unit, or NaN. */
double log_read_value(const log_t *log, const column_t *column);

void log_profile_time(const log_t *log, column_t *column);

/* Dates to the minute, several rows to each: what a spreadsheet program makes of them when it saves CSV. */
bool has_lost_seconds(const column_t *column);

/* The present row's time as the file has it, or NaN. */
double log_read_time(const log_t *log);

/* Puts that time on the time line. False if the row is left out, or after a message with `lines.failed` set.
 */
bool log_place_time(log_t *log, double *time_s);

/* As state_direction(), for the present row and with the codes of the make, --charging and --discharging. */
int log_read_direction(const log_t *log, const column_t *column);

void log_start_sign(log_t *log);
void log_weigh_sign(log_t *log, const log_row_t *row, double step_ah);

/* The same by the voltage and the counters, for every row: it need not have a current. */
void log_weigh_witnesses(log_t *log, const log_row_t *row);
bool log_settle_sign(log_t *log);

/* 1 if the voltage or the counters bear the sign out, -1 if they contradict it, 0 if they do not tell. Sets
 * `sign_witness`. */
int log_judge_sign(log_t *log);

double log_peak_a(const log_t *log);

void log_weigh_counter(log_t *log, const log_row_t *row);

/* Gives the counter its sign, or drops it. */
void log_settle_counter(log_t *log);

void log_warn(const log_t *log);

#endif
