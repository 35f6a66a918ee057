#!/usr/bin/env bash
# Runs each libFuzzer target in tests/fuzz for a number of seconds (default 60). CI fixes the seed.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

seconds=${1:-60}
targets=$(basename -s .c tests/fuzz/fuzz_*.c)

need tool fuzz
configure build-fuzz -DCMAKE_C_COMPILER=clang -DBMS_SANITIZE=ON -DBMS_FUZZ=ON
build build-fuzz fuzzers

fuzz() {
    mkdir -p "build-fuzz/corpus/$2"
    if ! "build-fuzz/tests/fuzz/$2" -max_total_time="$1" -len_control=0 ${CI:+-seed=1} -timeout=20 -artifact_prefix=build-fuzz/ \
        "build-fuzz/corpus/$2" >"build-fuzz/$2.log" 2>&1; then
        tail -n 60 "build-fuzz/$2.log"
        return 1
    fi
    echo "$2: $(tail -n 1 "build-fuzz/$2.log")"
}
export -f fuzz
xargs -n 1 -P "$JOBS" bash -c 'fuzz "$@"' fuzz "$seconds" <<<"$targets"
