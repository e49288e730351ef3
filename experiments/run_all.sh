#!/usr/bin/env bash
# Reproduces all five papers, with one report. Takes the options of run.sh; see docs/papers.md.
exec "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/run.sh" nbr debra crystalline batch_free htm "$@"
