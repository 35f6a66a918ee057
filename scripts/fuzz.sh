#!/usr/bin/env bash
# Runs each libFuzzer target in tests/fuzz for a number of seconds (default 60).
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

seconds=${1:-60}
targets=$(basename -s .c tests/fuzz/fuzz_*.c)

need tool fuzz
configure build-fuzz -DCMAKE_C_COMPILER=clang -DBMS_SANITIZE=ON -DBMS_FUZZ=ON
build build-fuzz fuzzers
for target in $targets; do
    mkdir -p "build-fuzz/corpus/$target"
    if ! "build-fuzz/tests/fuzz/$target" -max_total_time="$seconds" -len_control=0 -timeout=20 -len_control=0 \
        -artifact_prefix=build-fuzz/ "build-fuzz/corpus/$target" >"build-fuzz/$target.log" 2>&1; then
        tail -n 60 "build-fuzz/$target.log"
        exit 1
    fi
    echo "$target: $(tail -n 1 "build-fuzz/$target.log")"
done
