"""The memory that 100,000 rows take."""

import subprocess
import sys

import pytest

from experiments.formats import columns, results
from fake_project import REPOSITORY

ROWS = 100_000
PROGRAMS = {
    "load": "import plots; frame = plots.load(sys.argv[1])\n"
            "print(frame.groupby(['ds', 'reclaimer', 'key_range'], observed=True)['ops'].count().sum())",
    "plots": "from plots import command, dataset; found = dataset.read(pathlib.Path(sys.argv[1]))\n"
             "print(sum(point.ok for each in found.sections for panel in each.layout.panels\n"
             "          for line in panel.points.values() for point in line))"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Real rows, again and again with other key ranges, and with hardly a measure twice."""
    rows = results.read(REPOSITORY / "experiments/sample/nbr/results.csv.gz").rows
    path = tmp_path_factory.mktemp("large")
    with (path / "results.csv").open("wb") as file:
        file.write(results.render([rows[0]]))
        for index in range(ROWS):
            turn, row = index // len(rows), rows[index % len(rows)]
            cells = {name: f"{float(row[name]) + index * 1.0001:.{4 if '.' in row[name] else 0}f}"
                     for name in columns.METRICS if row.get(name)}
            cells |= {"key_range": str(int(row["key_range"]) + turn), "trial_id": f"t{index:016x}",
                      "command": f"{row['command']} --seed {turn}", "events": f"{row['events']};more={index}"}
            file.write(results.render([(row | cells).values()]))
    return path


@pytest.mark.parametrize("program", PROGRAMS)
def test_rows_load_and_group_in_under_400_mb(folder, program):
    source = f"import pathlib, sys\n{PROGRAMS[program]}\nprint(open('/proc/self/status').read())"
    out = subprocess.run([sys.executable, "-c", source, folder], cwd=REPOSITORY, check=True, text=True,
                         stdout=subprocess.PIPE).stdout
    peak = int(out.partition("VmHWM:")[2].split()[0]) * 1024
    print(f"{program}: {peak / 1e6:.0f} MB")
    assert int(out.split()[0]) == ROWS and peak < 400e6
