#!/usr/bin/env bash
# Runs the desktop tests under ASan and UBSan, and fails if they cover less than 95 % of the lines of src/.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need tool tests coverage
configure build-sanitize -DBMS_SANITIZE=ON -DBMS_COVERAGE=ON
build build-sanitize
find build-sanitize -name '*.gcda' -delete
# Left out: tests that run programs which the sanitizers would not see, and long runs of code covered here.
run_tests build-sanitize -LE 'port|adoption|bench|score|long'
gcovr --root . --filter src/ --fail-under-line 95 build-sanitize
