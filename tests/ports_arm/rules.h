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

#endif
