#!/usr/bin/env bash
# The installed command. See docs/installing.md, or --help.
set -euo pipefail
root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")/share/smrbench
export PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH} PYTHONDONTWRITEBYTECODE=1
exec "$root/tools/python.sh" -P -m tools.release "$@"
