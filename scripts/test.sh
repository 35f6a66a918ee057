#!/usr/bin/env bash
# Builds everything and runs the quick tests. Arguments go to ctest in place of that choice: `-L long` runs the rest.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need tool tests targets
configure build
build build
(($#)) || set -- -LE long
run_tests build "$@"
