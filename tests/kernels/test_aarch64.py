"""On an AArch64 kernel the driver runs, and rsbr is safe: by restartable sequences, or by its fallback."""

import json

import pytest

import guests

AARCH64 = guests.Architecture("arm64", "aarch64", "ttyAMA0", "-machine virt -cpu cortex-a72 -m 1G -smp 2")

SCHEMES = ("debra", "hp_asym", "nbr_plus", "rsbr")
PROGRAMS = ["test/unit-bin/kernel_test", *(f"bin/hm_list.{scheme}.glibc" for scheme in SCHEMES)]
SCRIPT = "".join(f"section {scheme}; hm_list.{scheme}.glibc --threads 3 --stalled 1 --key-range 64 "
                 f"--duration 1s --format json 2>/tmp/said; section {scheme} said; cat /tmp/said\n"
                 for scheme in SCHEMES)
SCRIPT += "section tests; /bin/kernel_test --gtest_color=no; section status $?"


@pytest.fixture(scope="module", params=guests.SUITES)
def printed(request, tmp_path_factory):
    found = guests.run(AARCH64, request.param, PROGRAMS, SCRIPT, tmp_path_factory.mktemp("guest"))
    return found | {"suite": request.param}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_driver_runs_a_valid_trial(printed, scheme):
    row = json.loads(printed[scheme])
    assert row["status"] == "ok" and row["retired"] > 0
    assert (row["freed"] > row["retired"] / 2) == (scheme != "debra")


def test_rsbr_spares_its_readers(printed):
    assert "status 0" in printed, printed["tests"]
    assert "OK ] Rsbr/Unmapping.SparesTheReader/by_signals" in printed["tests"]
    if "rseq=0" in json.loads(printed["rsbr"])["tunables"]:
        # Some kernels fail the probe. One that users are likely to have must not.
        assert printed["suite"] != "stable" and "rseq=0" in printed["rsbr said"]
    else:
        assert "OK ] Rsbr/Unmapping.SparesTheReader/in_sections" in printed["tests"]
        assert "OK ] UnmappingDeathTest.KillsTheReaderAfterAPlainMembarrier" in printed["tests"]
