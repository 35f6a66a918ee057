/* Assertions about the rules that an emulated board keeps watch on. */
#ifndef BMS_TEST_RULES_H
#define BMS_TEST_RULES_H

#include "testing.h"

#include "models/board.h"

static inline bool has_broken(const board_t *board, rule_t rule)
{
    return (board->broken >> rule & 1U) != 0;
}

static inline void expect_rules_kept(const board_t *board)
{
    assert_string_equal(board->first_breach, "");
    assert_string_equal(bms_sim_last_violation(board->sim), "");
}

/* A mistake in a port, and the rule that must catch it. */
typedef struct {
    rule_t rule;
    tamper_t tamper;
} mistake_t;

static inline void expect_caught(const board_config_t *config, const bms_sim_config_t *world,
                                 const mistake_t *mistake)
{
    board_t *board = board_create(config, world);
    board->tamper = mistake->tamper;
    while (!has_broken(board, mistake->rule) && bms_sim_now_us(board->sim) < BMS_SIM_SECONDS(1)) {
        board_run(board, 1000);
    }
    if (!has_broken(board, mistake->rule)) {
        fail_msg("rule %d missed a mistake at 0x%08X", mistake->rule, mistake->tamper.address);
    }
}

#endif
