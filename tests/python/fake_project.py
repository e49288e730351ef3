"""A stand-in for the C++ side: empty headers, a Makefile that copies a script, and that script as driver."""

import csv
import json
from pathlib import Path

from experiments.formats.text import exit_status
from experiments.runner import command

REPOSITORY = Path(__file__).resolve().parents[2]

STRUCTURES = {"hm_list": "map", "dgt_tree": "map", "treiber_stack": "stack", "noop": "none"}
SCHEMES = ("none", "debra", "hp", "nbr_plus", "crystalline_l", "token")

MAKEFILE = """\
BUILD ?= build
.PHONY: toolchain
list: ; @cat list.csv
describe: ; @cat describe.json
missing-allocators: ; @cat missing
symbols: ; @echo symbols $$SLURM_JOB_NAME >> log
includes: ; @echo headers: $(DS:%=ds/%.hpp) $(RECLAIMER:%=reclaimers/%.hpp)
validator: ; @echo /bin/true
toolchain: ; @sed "s/-O3/$${CXXFLAGS:--O3}/" toolchain
$(BUILD)/bin/%: driver
\t@mkdir -p $(@D) && cp driver $@ && echo build $(@F) >> log
"""

# If there is a file on.SCHEME, the driver runs it as shell code before it prints its row. It runs
# on.any even when it is only asked about its allocator.
DRIVER = r"""#!/bin/sh
root=${0%/*/bin/*} name=${0##*/}
case $* in *--trial*) echo "run $name $*" >> "$root/log" ;; *) probe=yes ;; esac
ds=${name%%.*} allocator=${name##*.} scheme=${name#*.}
scheme=${scheme%.*} status=ok detail= code=0 version=5.3
while [ $# -gt 0 ]; do
  case $1 in --threads) threads=$2 ;; --trial) trial=$2 ;; --timeline) echo "$name" > "$2" ;; esac
  shift
done
[ ! -e "$root/on.any" ] || . "$root/on.any"
[ -n "$probe" ] || [ ! -e "$root/on.$scheme" ] || . "$root/on.$scheme"
echo ds,reclaimer,allocator,allocator_version,threads,trial,throughput_ops_s,peak_rss_kb,novel,status,detail
echo "$ds,$scheme,$allocator,$version,$threads,$trial,${threads}00$trial.5,4096,\"a,b\",$status,$detail"
exit $code
"""


def tunable(name):
    return {"name": name, "least": 1, "most": 100}


class FakeProject:
    def __init__(self, root):
        self.root = root
        self.out = root / "out"
        self.schemes = list(SCHEMES)
        self.write("Makefile", MAKEFILE)
        self.write("toolchain", "compiler=g++ 12\nflags=-O3 -march=native\n")
        self.write("driver", DRIVER).chmod(0o755)
        self.write("log", "")
        self.write("missing", "")
        for name in ("jemalloc", "glibc"):
            self.write(f"allocators/{name}.hpp", "")
        for name in STRUCTURES:
            self.write(f"ds/{name}.hpp", "")
        self.add_schemes()

    def write(self, name, text):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def add_schemes(self, *names):
        self.schemes += names
        for name in self.schemes:
            self.write(f"reclaimers/{name}.hpp", "")
        self.write("list.csv", 'ds,reclaimer,supported,reason\nhm_list,hp,yes,\n'
                               'treiber_stack,nbr_plus,no,"no read phase, so no restart"\n')
        self.write("describe.json", json.dumps({
            "reclaimers": {name: {"bounds_garbage": name == "hp", "leaks": name == "none",
                                  "main_threshold": "threshold" if name == "hp" else "",
                                  "events": ["piggybacks"] if name == "nbr_plus" else [],
                                  "tunables": [tunable("threshold")] if name == "hp" else []}
                           for name in self.schemes},
            "structures": {name: {"kind": kind, "tunables": [], "node_bytes": 32, "bytes_per_key": 48,
                                  "ranges": name == "dgt_tree", "value_bytes": name == "hm_list",
                                  "key_bytes": name == "hm_list"}
                           for name, kind in STRUCTURES.items()},
            "free_tunables": [tunable("free_rate")]}))

    def run(self, experiment, *arguments, out=True):
        """The runner's exit status."""
        file = self.write("sweep.toml", experiment)
        argv = [str(file), *arguments, *(["--out", str(self.out)] if out else [])]
        return exit_status(lambda: command.main(argv, self.root))

    def log(self, kind):
        """What was built or run since the last call for that kind."""
        lines = (self.root / "log").read_text().splitlines(keepends=True)
        self.write("log", "".join(line for line in lines if not line.startswith(kind)))
        return [line.strip().removeprefix(kind + " ") for line in lines if line.startswith(kind)]

    def rows(self):
        with (self.out / "results.csv").open(newline="") as file:
            return list(csv.DictReader(file))
