#!/usr/bin/env bash
# Builds the API reference into build/docs/html. Any warning fails it.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need docs
mkdir -p build/docs
doxygen
echo "build/docs/html/index.html"
