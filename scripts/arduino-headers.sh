#!/usr/bin/env bash
# Rewrites src/bms/, through which the Arduino IDE reaches the public headers. Run it after adding one.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

rm -rf src/bms
mkdir src/bms
for header in include/bms/*.h ports/arduino/include/bms/*.h; do
    echo "#include \"../../$header\"" >"src/bms/${header##*/}"
done
