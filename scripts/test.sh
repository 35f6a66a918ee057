#!/usr/bin/env bash
# Builds and runs the quick tests. With arguments it builds everything and passes them to ctest, so
# `scripts/test.sh -L 'long|port'` runs the rest.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need tool tests targets
configure build
if (($#)); then
    build build
    run_tests build "$@"
else
    build build desktop
    run_tests build -LE 'long|port'
fi
