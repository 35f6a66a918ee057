#!/usr/bin/env bash
# Runs the fault campaigns at length: scripts/campaign.sh [RUNS], by default 100,000 of each.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need tool tests
configure build
build build test_campaign test_bq_campaign test_control_campaign test_pack_campaign test_tool_campaign test_modular_campaign
export BMS_CAMPAIGN_RUNS=${1:-100000}
build/tests/campaign/test_campaign
build/tests/campaign/bq/test_bq_campaign
build/tests/campaign/test_control_campaign
build/tests/campaign/packs/test_pack_campaign
# A run of these is hours or weeks long, so they make one for each 500.
build/tests/campaign/packs/test_tool_campaign
build/tests/campaign/packs/test_modular_campaign
