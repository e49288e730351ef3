"""What plot.sh --paper writes, compiled in the publishers' classes."""

import dataclasses
import random
import re
import subprocess

import pytest

from experiments.formats import columns, manifest
from experiments.runner.config import options
from fake_project import REPOSITORY
from plots.paper import latex, venues
from test_camera_ready import experiment
from test_papers import planned
from test_plots import plot, row, save

SAMPLE = REPOSITORY / "experiments/sample"
# TeX Live does not have the class of LIPIcs, so this has its page.
LIKE_LIPICS = r"\documentclass[a4paper]{article}\usepackage[textwidth=140mm,textheight=222mm]{geometry}"


def output(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace").stdout


def complaints(folder, name="main"):
    main = folder / f"{name}.tex"
    main.write_text(main.read_text().replace(venues.VENUES["lipics"].document_class, LIKE_LIPICS))
    log = output(folder, "pdflatex", "-interaction=nonstopmode", "-no-shell-escape", name)
    return re.findall(r"^(?:!|Overfull|LaTeX Warning: Float too large|No pages).*", log, re.MULTILINE)


def printed(folder, name="main"):
    return " ".join(output(folder, "pdftotext", "-raw", f"{name}.pdf", "-").split())


def made_up(name, folder):
    """The figures of a shipped experiment, with random measures and one scheme as the user's."""
    run, draw = planned(name, "smoke", 2, ["wfe"]), random.Random(1).uniform
    rows = [row(**options.cells(trial.settings), trial_id=trial.id, steady="yes", ds_kind=trial.kind,
                garbage_peak=round(10 ** draw(1, 7)),
                garbage_avg=round(float(trial.settings.get("threshold", 500)) * draw(1, 3)),
                **{metric: round(draw(1e6, 9e6)) for metric in columns.RATES}) for trial in run.trials]
    folder.mkdir()
    save(folder, rows)
    manifest.write(folder, manifest.Manifest(title=name, added=run.added, skipped=run.plan.skipped, figures=[
        dataclasses.replace(each.figure, trial_ids=run.plan.figures[each.figure.name])
        for each in run.experiment.sweeps]))


def test_every_figure_of_nbr_is_in_acmart_with_embedded_fonts(tmp_path):
    assert plot(SAMPLE / "nbr", "--paper", "acm", "--out", tmp_path) == 0
    assert not complaints(tmp_path)
    text, figures = printed(tmp_path), manifest.read(SAMPLE / "nbr").figures
    assert len(set(re.findall(r"Figure (\d+)\. ", text))) == len(figures) >= 7
    assert "NBR+" in text and "Lazy list" in text and "nbr_plus" not in text
    fonts = output(tmp_path, "pdffonts", "main.pdf").splitlines()[2:]
    assert fonts and all(line.split()[-5] == "yes" and "Type 3" not in line for line in fonts)

    wide = tmp_path / "figure-fig3a.tex"
    wide.write_text(wide.read_text().replace("figure*", "figure"))
    assert complaints(tmp_path)[0].startswith("Overfull")


@pytest.mark.parametrize("venue", venues.VENUES)
def test_the_whole_sample_compiles(tmp_path, venue):
    assert plot(SAMPLE, "--paper", venue, "--out", tmp_path) == 0
    assert not complaints(tmp_path)
    # A label reaches that file only when its float is on a page.
    written, placed = ({label for path in tmp_path.glob(files)
                        for label in re.findall(r"label\{(.*?)\}", path.read_text())}
                       for files in ("*.tex", "*.aux"))
    assert len(written) > 38 and written <= placed


@pytest.mark.parametrize("venue", ["acm", "lipics"])
def test_the_heat_map_and_the_frontier_compile(tmp_path, venue):
    for name in ("survey", "frontier"):
        made_up(name, tmp_path / name)
    assert plot(tmp_path, "--paper", venue) == 0
    assert not complaints(tmp_path / f"paper-{venue}")
    assert all(each in printed(tmp_path / f"paper-{venue}") for each in ("median", "Speed at equal garbage"))


def test_a_heat_map_with_more_schemes_than_fit_a_page_keeps_them_all(tmp_path):
    schemes = [f"mine{number:02}" for number in range(70)]
    rows = [row(reclaimer=scheme, trial=trial, trial_id=f"t{2 * index + trial:016x}", garbage_peak=100,
                throughput_ops_s=1e6 * (1 + index) + trial)
            for index, scheme in enumerate(schemes) for trial in range(2)]
    save(tmp_path, rows)
    figure = manifest.Figure("all", kind=manifest.HEAT_MAP, y=["throughput_ops_s", "garbage_peak"],
                             trial_ids=[each["trial_id"] for each in rows])
    manifest.write(tmp_path, manifest.Manifest(title="Many", figures=[figure]))
    assert plot(tmp_path, "--paper", "lipics") == 0
    assert not complaints(tmp_path / "paper-lipics")
    text = printed(tmp_path / "paper-lipics")
    assert all(text.count(scheme) == 2 for scheme in schemes)


def test_any_text_is_printed_and_macros_work_from_another_folder(tmp_path):
    text = r"[*] \input{/none} ^^5c $ & # % ~ _ } <|> `" + '"' + "x" * 90 + " \u4e2d \U0001f600 \u03bc"
    text += " " + "".join(filter(latex._NATIVE.match, map(chr, range(0xa1, 0x2100))))
    assert plot(experiment(tmp_path / "r", text=text), "--paper", "acm", "--out", tmp_path / "figs") == 0
    paper = (r"\documentclass[sigconf,nonacm]{acmart}\usepackage{array,import}\subimport{figs/}{numbers}"
             r"\begin{document}\title{T}\maketitle\section{Lead of \smrratio{a_1}}It is \smrverdict{a_1}."
             r"\subimport{figs/}{figures}\end{document}")
    (tmp_path / "paper.tex").write_text(paper)
    assert not complaints(tmp_path, "paper")
    found = printed(tmp_path, "paper")
    assert r"\input{/none}" in found and "2.00" in found and "It is reproduced." in found
    (tmp_path / "paper.tex").write_text(paper.replace("verdict{a_1}", "verdict{a_2}"))
    assert "There is no claim a_2" in complaints(tmp_path, "paper")[0]
