"""Check that each kind of plot fits a column of a paper, and shows the user's words as they were written."""

import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import msdsim
from msdsim.report.curves import Curve, Panel, draw_panels
from msdsim.report.figures import Look, drawing_with, picture
from msdsim.report.lettering import shorten_paths
from msdsim.report.maps import draw_timeline
from tests.oracles import FIVE

REPETITION = """R 0 1
TICK
X_ERROR(0.1) 0 1
TICK
M 0 1
DETECTOR rec[-1] rec[-2]
OBSERVABLE_INCLUDE(0) rec[-1]
"""
KINDS = ["error", "success", "agreement", "floor", "circuit", "basin", "scan", "noise", "budget", "tradeoff", "volume"]


@pytest.fixture
def circuits(tmp_path):
    paths = [tmp_path / folder / "design.stim" for folder in ("old", "new")]
    for path in paths:
        path.parent.mkdir()
        path.write_text(REPETITION)
    return paths


def read_texts(figure):
    """Return the words that a reader sees. Mathematics would be split into single letters."""
    return [text for text in ElementTree.fromstring(picture(figure, "svg")).itertext() if text.strip()]


def read_legends(figure):
    return [[text.get_text() for text in axes.get_legend().get_texts()] for axes in figure.axes if axes.get_legend()]


def find_misfits(figure):
    """Return what is wrong with the layout of a figure."""
    figure.draw_without_rendering()
    page, drawn = figure.bbox, figure.get_tightbbox().transformed(figure.dpi_scale_trans)
    legends = [axes.get_legend().get_window_extent() for axes in figure.axes if axes.get_legend()]
    titles = [axes.title.get_window_extent() for axes in figure.axes if axes.get_title()]
    faults = {
        "cut off": not all(page.padded(2).contains(*corner) for corner in (drawn.min, drawn.max)),
        "large legend": sum(box.width * box.height for box in legends) > 0.4 * page.width * page.height,
        "narrow plot": figure.axes[0].bbox.width < 0.35 * page.width,
        "overlap": any(one.overlaps(other) for one, other in itertools.combinations(legends + titles, 2)),
    }
    return [name for name, is_found in faults.items() if is_found]


def test_a_legend_beside_the_plot_is_a_misfit():
    figure = Figure(figsize=(3.4, 2.6))
    axes = figure.subplots()
    axes.plot([0, 1], label="a long name for a curve")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    assert find_misfits(figure) == ["cut off"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_fits_a_column_and_shows_no_absolute_path(kind, circuits, tmp_path):
    (source := tmp_path / "five.txt").write_text("\n".join(FIVE))
    options = {}
    if kind == "scan":
        msdsim.scan(cyclic=5, path=(source := tmp_path / "scan.csv"))
    elif kind == "noise":
        source, options = None, {"circuit": circuits, "noise_scale": [0.5, 1]}
    elif kind == "budget":
        source, options = None, {"circuit": circuits[0]}
    elif kind in ("tradeoff", "volume"):
        source, options = None, {"circuit": circuits, "postselect": "all=x", "decoder": "optimal"}
    figure = msdsim.plot(kind, source, **options).figures[0]
    assert figure.get_figwidth() == 3.4 and find_misfits(figure) == []
    words = " ".join(read_texts(figure))
    assert tmp_path.name not in words and any(name in words for name in ("five.txt", "scan.csv", "design.stim"))


def test_files_of_one_name_keep_the_folders_that_tell_them_apart():
    assert shorten_paths(["/a/x/c", "/b/x/c", "/b/y/c", "d", "d"]) == ["a/x/c", "b/x/c", "y/c", "d", "d"]


def test_a_label_reaches_every_panel(circuits):
    figure = msdsim.plot("noise", circuit=circuits, noise_scale=[0.5, 1], labels=["plain", "flagged"]).figures[0]
    assert read_legends(figure) == [["plain", "flagged"]]  # The second panel has the same curves in the same colours.
    upper, lower = ([line.get_color() for line in axes.lines] for axes in figure.axes)
    assert upper == lower

    figure = msdsim.plot("noise", circuit=circuits[0], noise_scale=[0.5, 1], labels=["mine"]).figures[0]
    assert read_legends(figure) == [["mine", "leading term, 0.01 s²"], ["mine", "leading term, 0.2 s"]]
    with pytest.raises(msdsim.InputError, match="3 labels are given, and the legend has 2 entries"):
        msdsim.plot("error", "qr:5", labels=["a", "b", "c"])


def test_a_circuit_with_no_error_keeps_the_colours_of_the_others(circuits):
    circuits[0].write_text(REPETITION.replace("OBSERVABLE_INCLUDE(0) rec[-1]", ""))
    error, discards = msdsim.plot("noise", circuit=circuits, noise_scale=[0.5, 1], labels=["a", "b"]).figures[0].axes
    assert error.lines[0].get_color() == discards.lines[2].get_color() != discards.lines[0].get_color()
    assert read_legends(error.figure) == [["b"], ["a", "b"]]


def test_a_dollar_stays_text():
    words = {"title": r"$5 or $\nothing$", "xlabel": "$p$", "ylabel": "in $", "labels": ["$x^$"]}
    texts = read_texts(msdsim.plot("error", "qr:5", **words).figures[0])
    assert {r"$5 or $\nothing$", "$p$", "in $", "$x^$"} <= set(texts)


@pytest.mark.parametrize("size", [None, (3.4, 2.2)])
@pytest.mark.parametrize(("count", "label"), [(3, "a_name_with_no_space_" * 4), (14, "qr:101"), (40, "long name " * 4)])
def test_a_legend_never_takes_half_the_figure(size, count, label, caplog):
    curves = [Curve(label, [0, 1], [at, count - at]) for at in range(count)]
    with drawing_with(Look(size=size, title="a title that is too long for one line " * 2)):
        figure = draw_panels("", "x", [Panel(curves, "y")])
    assert find_misfits(figure) == []
    assert figure.axes[0].get_legend().get_window_extent().height < 0.41 * figure.bbox.height
    assert size is None or tuple(figure.get_size_inches()) == size
    is_cut_short = read_legends(figure)[0][-1].endswith(" more")
    assert is_cut_short == ("The legend has space for only" in caplog.text) == (count == 40)


@pytest.mark.parametrize(("heights", "is_inside"), [([0], True), (range(31), False)])
def test_a_legend_lies_inside_only_where_it_hides_nothing(heights, is_inside):
    curves = [Curve("" if height else "one", [0, 1], [height, height]) for height in heights]
    (axes,) = draw_panels("", "x", [Panel(curves, "y", y_limits=(0, 30))]).axes
    assert axes.get_legend().get_window_extent().overlaps(axes.bbox) == is_inside


def test_a_diagram_folds_to_the_size_that_is_asked_for():
    figure = msdsim.plot("circuit", "qr:13", size=(3.4, 3)).figures[0]
    assert find_misfits(figure) == []
    boxes = [text.get_bbox_patch().get_window_extent() for text in figure.axes[0].texts if text.get_bbox_patch()]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_volume_needs_layers():
    with pytest.raises(msdsim.InputError, match="Add TICKs"):
        msdsim.plot("volume", circuit=REPETITION.replace("TICK\n", ""))


@pytest.mark.parametrize(("least", "lowest_colour"), [(0.4, 5), (0.01, 1), (1e-9, 5)])
def test_a_budget_spends_its_colours_on_the_shares_that_it_shows(least, lowest_colour):
    figure = draw_timeline("name", {"the error": np.array([[0.5, least, 0]])}, [], [0])
    assert figure.axes[0].images[0].get_clim() == pytest.approx((lowest_colour, 50))


def test_plots_of_a_protocol_name_the_input_error_and_the_measure(tmp_path):
    options = {"eps": 0.02, "gate_noise": 0.001, "path": tmp_path / "plot.svg"}
    (noise,) = msdsim.plot("noise", "qr:5", noise_scale=[1, 2], **options).figures
    assert noise.axes[0].get_title().endswith("at ε = 0.02") and read_legends(noise)[0][1] == "at s = 0, 0.00102"
    (tradeoff,) = msdsim.plot("tradeoff", "qr:5", **options).figures
    assert read_legends(tradeoff) == [["qr:5 (ε′, exact)"]]
