#!/usr/bin/env bash
# Renews all that is made from the code, and records additions to the API. A test fails if one is out of date.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need tool tests
configure build
build build bmstool
export PYTHONPATH=tests/support BMS_BUILD_DIR=$PWD/build
/usr/bin/python3 tests/tool/sim/test_export.py --record
/usr/bin/python3 tests/api/test_api.py --record
scripts/make_dbc.py >dbc/libbms.dbc
scripts/make_dbc.py --table >docs/reference/can-frames.md
scripts/make_reference.py lists >docs/reference/lists.md
scripts/make_reference.py commands build/bin/bmstool >docs/reference/commands.md
