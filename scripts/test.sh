#!/usr/bin/env bash
# Builds everything and runs the tests. Arguments go to ctest: scripts/test.sh -L port
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need tool tests targets
configure build
build build
run_tests build "$@"
