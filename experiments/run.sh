#!/usr/bin/env bash
# Builds what an experiment needs, runs its trials and draws them. See docs/experiments.md, or --help.
set -euo pipefail
root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH} exec "$root/tools/python.sh" -P -m experiments.runner "$@"
