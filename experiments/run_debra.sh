#!/usr/bin/env bash
# Reproduces the paper of debra.toml. Takes the options of run.sh; see docs/papers.md.
exec "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/run.sh" debra "$@"
