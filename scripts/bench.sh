#!/usr/bin/env bash
# Measures speed and size, writes build/bench.json, and fails on a broken budget. See docs/figures.md.
# --write-docs also renews the numbers on that page.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need tool tests targets
configure build
build build bench bmstool uno

# The Uno's test measures its sketch. It need not run twice on the same sources.
if [[ ! -e build/uno.json || -n $(find include src ports sim tests/ports -newer build/uno.json -print -quit) ]]; then
    echo "Building and running the Uno's sketch" >&2
    rm -f build/uno.json
    run_tests build -R '^arduino_avr$' >&2 || { rm -f build/uno.json; exit 1; }
fi
/usr/bin/python3 bench/report.py build "$@"
