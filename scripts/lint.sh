#!/usr/bin/env bash
# Checks format, and runs clang-tidy, shellcheck, flake8 and mypy.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

sources() {
    git ls-files -z --cached --others --exclude-standard -- "$@"
}

tidy() {
    xargs -0 -n 1 -P "$JOBS" clang-tidy -p build --quiet "$@" 2>&1 | { grep -v 'warnings\? generated' || true; }
}

need tool tests targets lint
configure build
build build exported_packs # Some sources include headers that bmstool writes.
sources '*.c' '*.h' '*.cpp' '*.ino' | xargs -0 clang-format --dry-run --Werror
sources '*.sh' .ci/run | xargs -0 shellcheck -x
sources '*.py' | xargs -0 /usr/bin/python3 -m flake8
sources '*.py' ':!tests/' | xargs -0 -r /usr/bin/python3 -m mypy --strict
# A file that only a cross compiler builds borrows the flags of its nearest neighbour.
sources 'src/*.c' 'ports/*.c' | tidy
# The tool, the simulator and the tests get every check too, but the analyser follows fewer paths through each function.
sources '*.c' ':!src/' ':!ports/' | tidy --extra-arg={-Xclang,-analyzer-config,-Xclang,max-nodes=30000}
echo "lint: clean"
