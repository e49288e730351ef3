#!/usr/bin/env bash
# The script of every Slurm job. Slurm runs a copy of it, so it is told where the code is.
# usage: node.sh CODE PROJECT EXCHANGE STEP TICKET
set -euo pipefail
code=$1
shift
exec >>"$2/$3${SLURM_ARRAY_TASK_ID:+-$SLURM_ARRAY_TASK_ID}.log" 2>&1
PYTHONPATH=$code${PYTHONPATH:+:$PYTHONPATH} exec "$code/tools/python.sh" -P -m experiments.runner.slurm.node "$@"
