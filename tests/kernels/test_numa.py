"""On a guest of four sockets, the kernel has the driver's threads and pages where its options say."""

import json
import re
from collections import Counter

import pytest

import guests

# Each socket is a NUMA node, with two cores of two hardware threads: CPU 6 begins core 1 of socket 1.
SOCKETS = range(4)
X86_64 = guests.Architecture("amd64", "x86_64", "ttyS0", " ".join([
    # With a host thread for each CPU, one can run into a stale breakpoint while the kernel patches its code.
    "-accel tcg,thread=single",
    "-machine q35 -cpu Nehalem -m 2G -smp 16,sockets=4,cores=2,threads=2",
    *(f"-object memory-backend-ram,id=ram{each},size=512M "
      f"-numa node,nodeid={each},memdev=ram{each},cpus={4 * each}-{4 * each + 3}" for each in SOCKETS)]))

DRIVER = "dgt_tree.debra.glibc"
PINS = {
    "--threads 6 --pin compact": ["0", "2", "1", "3", "4", "6"],
    "--threads 10 --pin scatter": ["0", "4", "8", "12", "2", "6", "10", "14", "1", "5"],
    "--threads 3 --pin 13,5": ["13", "5", "13"],
    "--threads 2 --pin none": ["0-15", "0-15"],
}
# The policy, and the nodes that should share the pages.
POLICIES = {
    "--threads 2 --pin compact --numa local": ("local", [0]),
    "--threads 2 --pin 12,14 --numa local": ("local", [3]),
    "--threads 2 --pin 4,8 --numa local": ("local", [1, 2]),
    "--threads 4 --pin scatter --numa local": ("local", SOCKETS),
    "--threads 2 --pin compact --numa interleave": ("interleave", SOCKETS),
    "--threads 2 --pin 12,14": ("default", [3]),
}
# The workers have the name "timed" in the timed phase, and were started in the order of their ids.
INSPECT = f"""
inspect() {{
  keys=$1 && shift
  section "$* row"; {DRIVER} "$@" --ops 1000 --format json 2>/dev/null
  section "$* said"; {DRIVER} "$@" --key-range $keys --duration 1h & driver=$!
  until [ "$(cat /proc/$driver/task/*/comm | grep -c timed)" = $2 ]; do
    kill -0 $driver || return
    sleep 0.2
  done
  kill -STOP $driver
  section "$* threads"
  for id in $(ls /proc/$driver/task | sort -n); do
    task=/proc/$driver/task/$id
    grep -q timed $task/comm || continue
    echo $(sed -n 's/Cpus_allowed_list://p' $task/status) $(cut -d' ' -f39 $task/stat)
  done
  section "$* pages"; grep -v file= /proc/$driver/numa_maps
  kill -KILL $driver; wait $driver 2>/dev/null
}}
"""


@pytest.fixture(scope="module", params=guests.SUITES)
def printed(request, tmp_path_factory):
    lines = [*(f"inspect 100 {each}" for each in PINS), *(f"inspect 200K {each}" for each in POLICIES)]
    return guests.run(X86_64, request.param, [f"bin/{DRIVER}"], INSPECT + "\n".join(lines),
                      tmp_path_factory.mktemp("guest"))


@pytest.mark.parametrize("options", PINS)
def test_each_worker_runs_on_its_cpu(printed, options):
    allowed, last_ran_on = zip(*map(str.split, printed[f"{options} threads"].splitlines()))
    assert list(allowed) == PINS[options]
    assert last_ran_on == allowed or "none" in options
    assert json.loads(printed[f"{options} row"])["pin"] == options.split()[-1]


@pytest.mark.parametrize("options", POLICIES)
def test_the_nodes_are_in_the_memory_that_the_policy_says(printed, options):
    policy, nodes = POLICIES[options]
    pages = Counter()
    for node, count in re.findall(r"\bN(\d)=(\d+)", printed[f"{options} pages"]):
        pages[int(node)] += int(count)
    assert pages.total() > 1500
    for node in SOCKETS:
        expected = 1 / len(nodes) if node in nodes else 0
        assert pages[node] / pages.total() == pytest.approx(expected, abs=0.1), pages
    assert json.loads(printed[f"{options} row"])["numa_policy"] == policy
