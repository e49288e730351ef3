"""plot.sh --paper, as far as it can be tested without TeX. tests/plots compiles what it writes."""

import itertools
import math
import re

import matplotlib.style
import numpy
import pytest
from matplotlib.text import Text

from experiments.estimates import Estimate
from experiments.formats import manifest
from experiments.formats.manifest import Claim, Contrast, Figure, Manifest
from experiments.shipped import DISPLAY_NAMES, SCHEMES
from fake_project import REPOSITORY
from plots.analysis import verdicts
from plots.drawing import framing, section, style
from plots.paper import document, figures, latex, names, venues
from test_plots import legend_texts, observe, plot, row, save, sweep


def plates(rows, venue, palette=style.Palette(), **figure):
    with matplotlib.style.context(["default", figures.RC]):
        arranged = section.arrange(Figure("f", "A title", **figure), observe(rows))
        found = [each.canvas for each in figures.charts(arranged, palette, venues.VENUES[venue])]
        for canvas in found:
            canvas.canvas.draw()
    return found


@pytest.mark.parametrize("venue, structures, points",
                         [("acm", 1, 240.9), ("ieee", 2, 515.9), ("lipics", 1, 398.2)])
def test_a_figure_has_its_printed_size_one_legend_and_no_small_or_baked_text(venue, structures, points):
    rows = [each for number in range(structures) for each in sweep(ds=f"ds{number}") + sweep(
        ds=f"ds{number}", reclaimer="mine")]
    [canvas] = plates(rows, venue, style.Palette(own=["mine"]))
    texts = [each for each in canvas.findobj(Text) if each.get_visible() and each.get_text()]
    assert canvas.get_figwidth() * 72.27 == pytest.approx(points) and len(canvas.axes) == 2 * structures
    assert min(each.get_fontsize() for each in texts) >= 7
    assert not canvas.texts and len(canvas.legends) == 1 and legend_texts(canvas)[:2] == ["debra", "mine"]
    assert [each.get_fontweight() for each in canvas.legends[0].get_texts()[:2]] == ["normal", "bold"]
    boxes = [each.get_tightbbox(canvas.canvas.get_renderer()) for each in (*canvas.axes, *canvas.legends)]
    assert all(box.count_overlaps(boxes) == 1 and box.x0 >= 0 and box.x1 <= canvas.bbox.x1 for box in boxes)


def test_every_header_of_the_release_has_its_paper_s_name():
    for name in ("nbr", "debra", "crystalline", "batch_free"):
        assert set(manifest.read(REPOSITORY / "experiments/sample" / name).thresholds) <= set(SCHEMES)
    for key, folder in (("reclaimer", "reclaimers"), ("ds", "ds")):
        assert all((REPOSITORY / folder / f"{name}.hpp").exists() for name in DISPLAY_NAMES[key])


def test_a_declared_name_serves_unless_it_is_another_s(capsys):
    declared = {"mine": "Mine+", "copy": "NBR+", "twin1": "Twin", "twin2": "Twin", "hp": "Hazard pointers"}
    assert names.resolve([*declared, "bare", "debra"], DISPLAY_NAMES["reclaimer"], declared) == {
        "mine": "Mine+", "copy": "copy", "twin1": "twin1", "twin2": "twin2", "hp": "Hazard pointers",
        "bare": "bare", "debra": "DEBRA"}
    assert "the display name of copy, 'NBR+', is another's" in capsys.readouterr().err


def grey_markers(looks):
    """Each as printed at 600 dpi, dark where it has ink."""
    canvas = framing.blank(len(looks) / 6, 0)
    canvas.set(figheight=1 / 6, dpi=600)
    axes = canvas.add_axes((0, 0, 1, 1), xlim=(-0.5, len(looks) - 0.5), ylim=(-1, 1))
    axes.set_axis_off()
    for x, look in enumerate(looks):
        axes.plot([x], [0], **look)
    canvas.canvas.draw()
    return numpy.array_split(numpy.asarray(canvas.canvas.buffer_rgba())[..., :3] @ (0.21, 0.72, 0.07) < 215,
                             len(looks), axis=1)


def test_any_two_schemes_differ_in_black_and_white():
    schemes = [*SCHEMES, "mine", *(f"other{number}" for number in range(6))]
    palette = style.Palette(schemes, ["mine"], size=figures.MARKER_SIZE)
    looks = [palette.marker(name) for name in schemes]
    *inks, recoloured = grey_markers([*looks, looks[0] | {"color": "red", "markerfacecolor": "red"}])

    def unlike(one, other):
        return (one ^ other).sum() / (one | other).sum()

    assert min(itertools.starmap(unlike, itertools.combinations(inks, 2))) > 0.15
    assert unlike(inks[0], recoloured) < 0.15


def test_a_scheme_keeps_its_look_under_its_display_name_and_the_user_s_stands_out():
    palette = style.Palette(["nbr_plus", "wfe", "mine"], ["wfe", "mine"], {"NBR+": "nbr_plus"})
    plain = style.Palette()
    assert palette.marker("NBR+") == plain.marker("nbr_plus") and palette.colour("wfe") == plain.colour("wfe")
    assert palette.marker("wfe")["linewidth"] > 2 * plain.marker("wfe")["linewidth"]
    assert palette.colour("mine") == "#000000" and "#000000" not in map(plain.colour, style._KNOWN)


@pytest.mark.parametrize("text, source", [
    ("5% of a_b & #1", r"5\% of a\_b \& \#1"), (r"\input{x}", r"\textbackslash{}input\{x\}"),
    ("$^~", r"\$\textasciicircum{}\textasciitilde{}"), ("[a]\n\n--b", "{[}a{]} -{}-b"),
    ("Po\u0308ter 2\u00d7 \u4e2d", "P\u00f6ter 2\\ensuremath{\\times} {[}U+4E2D{]}")])
def test_text_stays_text(text, source):
    assert latex.text(text) == source


@pytest.mark.parametrize("ours, is_bound, expected", [
    (Estimate(1.2, (0.99996, 12345)), False, ["1.20", "1.00", "12,300"]), (None, False, ["??"] * 3),
    (Estimate(0.05, None), False, ["0.0500", "??", "??"]),
    (Estimate(8, (7, math.inf)), True, ["\u22658.00", "7.00", "\u221e"])])
def test_a_macro_says_no_more_than_is_known(ours, is_bound, expected):
    found = document.numbers(verdicts.Finding(Claim(), ours, "", "", is_bound=is_bound))
    assert [found[name] for name in ("ratio", "low", "high")] == expected


def experiment(folder, factor=2, text="50%", **cells):
    rows = [row(reclaimer=scheme, trial=trial, throughput_ops_s=speed + trial, trial_id=f"t{rank}{trial:015}",
                **cells) for rank, (scheme, speed) in enumerate((("mine", 1000 * factor), ("nbr_plus", 1000)))
            for trial in range(3)]
    ids = [each["trial_id"] for each in rows]
    folder.mkdir(exist_ok=True)
    save(folder, rows)
    manifest.write(folder, Manifest(
        title=text, display_names={"reclaimer": {"mine": f"Mine {text[:30]}"}},
        figures=[Figure("one", text, text, y=["throughput_ops_s"], trial_ids=ids),
                 Figure("two", text, kind="table", trial_ids=ids)],
        claims=[Claim("a_1", text, text, bounds={"at_least": 1.5}, contrasts=[Contrast(ids[:3], ids[3:])])]))
    return folder


def test_the_files_follow_the_data_and_keep_simulated_numbers_apart(tmp_path):
    out = tmp_path / "paper-acm"
    assert plot(experiment(tmp_path), "--paper", "ACM") == 0
    assert re.findall(r"\\input\{(.*)\}", (out / "figures.tex").read_text()) == [
        "numbers", "figure-one", "figure-two", "claims"]
    assert r"\caption{50\%. 50\%. HM list. 50i-50d, 2K keys, 1 thread" in (out / "figure-one.tex").read_text()
    assert re.search(r"\\midrule\n *Mine 50\\% & 2,001 .*\n *NBR\+ &", (out / "figure-two.tex").read_text())
    pdf = (out / "one.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 240 " in pdf
    assert r"smr:ratio:a_1\endcsname{2.00}" in (out / "numbers.tex").read_text()
    assert plot(experiment(tmp_path, 3, simulated="2x4"), "--paper", "acm") == 0
    numbers = (out / "numbers.tex").read_text()
    assert r"smr:ratio:simulated-a_1\endcsname{3.00}" in numbers and "ratio:a_1" not in numbers
    assert r"\caption{50\% (simulated)." in (out / "simulated-figure-one.tex").read_text()
