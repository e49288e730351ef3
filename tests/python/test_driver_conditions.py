"""A row says how its trial really ran: on which cores, with which settings, and how much time it lost."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import pytest

from drivers import LOST_TIME, TREE, binary, row_of, run

CPUS = sorted(os.sched_getaffinity(0))


def throttled(threads, seconds):
    """The row and the messages of a driver that is stopped for that long, and then runs for as long."""
    command = [binary(TREE), "--duration", "400ms", "--threads", str(threads), "--format", "json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as driver:
        while driver.poll() is None:
            for step in (signal.SIGSTOP, signal.SIGCONT):
                driver.send_signal(step)
                time.sleep(seconds)
        return json.load(driver.stdout), driver.stderr.read()


@pytest.mark.parametrize("threads, seconds", [(1, 0.03), (1, 0.002), (3 * len(CPUS), 0.03)])
def test_time_that_is_lost_in_short_stops_is_measured_and_marked(threads, seconds):
    row, said = throttled(threads, seconds)
    assert row["lost_s"] > 0.25 * row["elapsed_s"] and (LOST_TIME in said or row["status"] == "suspended")


def test_time_that_is_lost_to_another_program_is_measured():
    spin = f"import os\nos.sched_setaffinity(0, [{CPUS[0]}])\nprint(flush=True)\nwhile True: pass"
    with subprocess.Popen([sys.executable, "-c", spin], stdout=subprocess.PIPE) as rival:
        with contextlib.ExitStack() as afterwards:
            afterwards.callback(rival.kill)
            rival.stdout.readline()
            row = row_of(run(TREE, f"--duration 200ms --pin {CPUS[0]}"))
    assert float(row["lost_s"]) > 0.25 * float(row["elapsed_s"])


def test_sharing_a_cpu_with_each_other_is_no_loss():
    """If it were, 31/32 of the time would be lost. Other tests may really take some of it."""
    row = row_of(run(TREE, f"--duration 300ms --threads 32 --pin {CPUS[0]}"))
    assert float(row["lost_s"]) < 0.9 * float(row["elapsed_s"])


def machine_with_a_slow_first_core(folder):
    def part(kind, index, cpus, inside=""):
        return (f'<object type="{kind}" os_index="{index}" cpuset="{mask(cpus)}" '
                f'complete_cpuset="{mask(cpus)}" nodeset="0x1" complete_nodeset="0x1">{inside}</object>')

    def mask(cpus):
        bits = sum(1 << cpu for cpu in cpus)
        shifts = range(cpus[-1] // 32 * 32, -1, -32)
        return ",".join(f"0x{bits >> shift & 0xffffffff:08x}" for shift in shifts)

    cores = "".join(part("Core", cpu, [cpu], part("PU", cpu, [cpu])) for cpu in CPUS)
    kinds = "".join(f'<cpukind cpuset="{mask(cpus)}" forced_efficiency="{rank}"/>'
                    for rank, cpus in enumerate((CPUS[:1], CPUS[1:])))
    objects = part("Machine", 0, CPUS, part("NUMANode", 0, CPUS) + part("Package", 0, CPUS, cores))
    (folder / "machine.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE topology SYSTEM "hwloc2.dtd">\n'
        f'<topology version="2.0">\n{objects}\n{kinds}\n</topology>\n')
    return {"HWLOC_XMLFILE": str(folder / "machine.xml")}


@pytest.mark.skipif(len(CPUS) < 2, reason="needs two CPUs")
@pytest.mark.parametrize("order", ["compact", "scatter"])
def test_fast_cores_come_first_and_a_mixture_is_told(tmp_path, order):
    env = machine_with_a_slow_first_core(tmp_path)
    alone = run(TREE, f"--ops 1 --pin {order}", env=env)
    assert (row_of(alone)["cpus"], row_of(alone)["cpu_kinds"], alone.stderr) == (CPUS[1], f"1={CPUS[1]}", "")
    for line in (f"--pin {order} --threads {len(CPUS)}", "--pin none"):
        mixed = run(TREE, f"--ops 100 {line}", env=env)
        assert "mixes fast and slow cores" in mixed.stderr and f";2={CPUS[0]}" in row_of(mixed)["cpu_kinds"]
