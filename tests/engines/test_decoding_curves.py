"""Exact trade-off curves against a list of every combination of errors, in rational arithmetic."""

import collections
import itertools
import math
import random
import re
from dataclasses import replace
from fractions import Fraction

import flint
import numpy as np
import pytest
import stim

import msdsim
from msdsim.engines.decoding.graph import Graph, weigh_edges
from msdsim.engines.decoding.matching import Matching
from msdsim.engines.decoding.models import read_errors

THREE = "X_ERROR(0.1) 0 1 2\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"


def circuit_of(errors, detectors):
    """Each error is a probability, the detectors that it flips, and whether it flips the observable."""
    count = len(errors)
    lines = [f"X_ERROR({float(rate)!r}) {qubit}\nM {qubit}" for qubit, (rate, _, _) in enumerate(errors)]
    for detector in range(detectors):
        lines.append("DETECTOR" + "".join(f" rec[{at - count}]" for at in range(count) if detector in errors[at][1]))
    lines.append("OBSERVABLE_INCLUDE(0)" + "".join(f" rec[{at - count}]" for at in range(count) if errors[at][2]))
    return "\n".join(lines)


def listed(errors):
    """Return, for each syndrome and each value of the observable, the probabilities of the combinations."""
    found = collections.defaultdict(lambda: ([], []))
    for happens in itertools.product((False, True), repeat=len(errors)):
        syndrome, flip = frozenset(), 0
        for _, detectors, flips in itertools.compress(errors, happens):
            syndrome, flip = syndrome ^ set(detectors), flip ^ flips
        rates = (rate if does else 1 - rate for (rate, _, _), does in zip(errors, happens, strict=True))
        found[syndrome][flip].append(math.prod(rates))
    return found


def curve_of(rows):
    """Each row has a syndrome's score, its probability, and its probability with an error."""
    curve, kept, wrong = [], 0, 0
    for _, tied in itertools.groupby(sorted(rows, reverse=True), key=lambda row: row[0]):
        for _, more_kept, more_wrong in tied:
            kept, wrong = kept + more_kept, wrong + more_wrong
        curve.append((float(kept), float(wrong / kept)))
    return np.array(curve)


def by_whole_gap(errors, fired=frozenset()):
    """Return the curve of the decoder that takes the likeliest combination, on the syndromes that hold `fired`."""
    classes = (sorted(both, key=max) for syndrome, both in listed(errors).items() if fired <= syndrome)
    return curve_of(
        [(round(10 * math.log10(max(right) / max(wrong))), sum(right + wrong), sum(wrong)) for wrong, right in classes]
    )


def random_graph(seed, detectors=4):
    """It has no loop that flips the observable. Boundary edges may be parallel, and an error may go undetected."""
    draw = random.Random(seed)
    sides = [draw.randrange(2) for _ in range(detectors)]
    pairs = [(at, at + 1) for at in range(detectors - 1)] + [(0, 2)] * (seed % 2)
    edges = [(pair, sides[pair[0]] ^ sides[pair[1]]) for pair in pairs]
    edges += [((draw.randrange(detectors),), flips) for flips in (0, 1)] + [((0,), 0), ((0,), 1)]
    edges += [((), 1)] * (seed % 3 == 0)
    return [(Fraction(draw.randrange(10, 4500), 10**4), *edge) for edge in dict.fromkeys(edges)]


def build_point(text, decoder, postselect="all=x", **options):
    return msdsim.simulate(circuit=text, postselect=postselect, decoder=decoder, **options).points[0]


def rows_of(point):
    return np.array([(kept.p_success, kept.logical_error) for kept in point.tradeoff])


@pytest.mark.parametrize("seed", range(8))
def test_the_gap_compares_the_likeliest_error_of_each_class(seed):
    errors = random_graph(seed)
    matching = Matching(
        Graph(4, 1, weigh_edges(read_errors(stim.Circuit(circuit_of(errors, 4)).detector_error_model())))
    )
    for syndrome, classes in listed(errors).items():
        row = np.array([[sum(1 << detector for detector in syndrome)]], np.uint8)
        gap = 10 * math.log10(max(classes[1]) / max(classes[0]))
        flips, gaps = matching.decode(row)
        assert (flips[0, 0], gaps[0]) == (gap > 0, pytest.approx(abs(gap), abs=1e-4))


@pytest.mark.parametrize("seed", range(6))
def test_matching_sees_a_detector_that_is_post_selected_at_one(seed):
    errors, checked = random_graph(seed), seed % 4
    point = build_point(circuit_of(errors, 4), "pymatching", f"all=x,D{checked}=1")
    assert point.confidence == "gap" and rows_of(point) == pytest.approx(by_whole_gap(errors, {checked}), rel=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_rare_errors_keep_their_digits(seed):
    draw = random.Random(seed)
    rates = [Fraction(draw.randrange(1, 99), 10 ** (4 + seed)) for _ in range(5)]
    errors = [(rate, {at - 1, at} & set(range(4)), at == 0) for at, rate in enumerate(rates)]
    sums = [sorted(map(sum, classes)) for classes in listed(errors).values()]
    expected = curve_of([(right / wrong, right + wrong, wrong) for wrong, right in sums])
    point = build_point(circuit_of(errors, 4), "optimal")
    assert point.confidence == "posterior" and point.logical_error == pytest.approx(expected[-1, 1], rel=1e-12, abs=0)
    assert rows_of(point) == pytest.approx(expected, rel=1e-11, abs=0)


def test_without_wider_arithmetic_no_unknown_digit_is_given(monkeypatch, caplog):
    monkeypatch.setattr("msdsim.base.limits.WIDE_BYTES", 0)
    ((success, error),) = rows_of(build_point(THREE, "optimal", noise_scale=1e-4))
    assert (success, error) == (1, 3e-10) and "leaves out its points up to the success 1" in caplog.text
    assert "given as 0" not in caplog.text
    point = build_point(THREE, "optimal", noise_scale=1e-8)
    assert point.tradeoff is None and point.uncertainty > 3e-18 and "given as 0" in caplog.text


def test_a_syndrome_that_decides_the_observable_has_no_error():
    point = build_point("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]", "pymatching")
    assert rows_of(point).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("decoder", "more", "confidence"),
    [
        ("optimal", "", "posterior"),
        ("pymatching", "", "gap"),
        ("pymatching", "\nDETECTOR rec[-1] rec[-3]", "detection count"),
        ("pymatching-correlated", "", "detection count"),
    ],
)
def test_the_table_the_json_and_the_plot_say_what_ranks_the_curve(decoder, more, confidence, tmp_path):
    (path := tmp_path / f"a_{'long_' * 12}name.stim").write_text(THREE + more)
    options = {"circuit": path, "postselect": "all=x", "decoder": decoder}
    result = msdsim.simulate(**options)
    assert f"ranked by {confidence}" in str(result) and result.to_dict()["points"][0]["confidence"] == confidence
    assert ("gives no gap" in str(result)) == (confidence == "detection count")
    (label,) = msdsim.plot("tradeoff", **options).figures[0].axes[0].get_legend().get_texts()
    assert label.get_text().replace("\n", " ").endswith(f"name.stim (exact, by {confidence})")


def test_a_remark_that_every_curve_shares_is_in_the_title_alone():
    options = {"circuit": THREE, "postselect": "all=x", "decoder": "optimal", "noise_scale": [0.5, 1]}
    (axes,) = msdsim.plot("tradeoff", **options).figures[0].axes
    assert axes.get_title().replace("\n", " ").endswith("(exact, by posterior)")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["noise_scale 0.5", "noise_scale 1"]


def test_the_text_names_the_decoder_and_gives_no_unknown_digit_of_a_success():
    result = msdsim.simulate(
        circuit=THREE, postselect="all=x", decoder="pymatching", engine="sampler", shots=400, seed=1
    )
    assert "Decoded: detectors 0-1, by the decoder `pymatching`." in str(result)
    (point,) = result.points
    curve = [replace(point.tradeoff[0], p_success=0.73456), replace(point.tradeoff[1], p_success=0.73489)]
    sampled = replace(point, tradeoff=curve)
    enclosed = sampled._enclosing(p_success=flint.arb(1), logical_error=flint.arb(point.logical_error))
    weighted = replace(enclosed, sample=None, p_success_standard_error=1e-4)
    for one in sampled, weighted:
        text = str(replace(result, points=[one], engine="importance"))
        assert re.findall(r"(?m)^\d+ +(0\.7\d*) ", text.partition("min_gap")[2]) == ["0.73", "0.73"]


def test_the_table_tells_successes_near_one_apart():
    assert "\n0.99997 " in str(msdsim.simulate(circuit=THREE, postselect="all=x", decoder="optimal", noise_scale=1e-4))


def test_a_split_that_hides_an_edge_is_warned_of(caplog):
    build_point(THREE, "pymatching")
    assert not caplog.text
    pair = f"X_ERROR(0.01) 0 2\nPAULI_CHANNEL_2(0.1{',0' * 14}) 0 1"
    build_point(THREE.replace("X_ERROR(0.1) 0 1 2", pair), "pymatching")
    assert "flips D0 and D1 into parts that do not occur alone" in caplog.text


@pytest.mark.parametrize("options", [{}, {"engine": "sampler", "shots": 400_000, "seed": 1}])
def test_a_least_gap_picks_its_row(options):
    whole = build_point(THREE, "pymatching", **options)
    assert [row.min_gap for row in whole.tradeoff] == [29, 10]
    for least, row in (10, whole.tradeoff[1]), (11, whole.tradeoff[0]), (29, whole.tradeoff[0]):
        point = build_point(THREE, "pymatching", min_gap=least, **options)
        assert (point.p_success, point.logical_error) == pytest.approx((row.p_success, row.logical_error))
        assert point.tradeoff == whole.tradeoff and point.min_gap == least
    nothing = build_point(THREE, "pymatching", min_gap=30, **options)
    assert nothing.p_success == 0 and nothing.logical_error is None


@pytest.mark.parametrize("decoder", ["optimal", "pymatching-correlated", None])
def test_a_least_gap_needs_a_gap(decoder):
    with pytest.raises(msdsim.InputError, match="conditioned-matching"):
        build_point(THREE, decoder, min_gap=3)


@pytest.mark.parametrize("seed", range(6))
def test_the_soft_output_of_a_ring_is_its_gap(seed):
    draw = random.Random(seed)
    errors = [(Fraction(draw.randrange(100, 3000), 10**4), (at, (at + 1) % 5), at == 0) for at in range(5)]
    errors.append((Fraction(1, 50), (0, 2), 0))
    point = build_point(circuit_of(errors, 5), "conditioned-matching")
    assert point.confidence == "soft output" and rows_of(point) == pytest.approx(by_whole_gap(errors), rel=1e-9)


def test_a_pair_of_faults_that_passes_a_check_is_an_edge():
    """Both fire the check D2, and together they flip D0 and the observable. They outweigh the plain edge on D0."""
    errors = [(0.2, (0, 1, 2), 1), (0.2, (1, 2), 0), (0.001, (0,), 0), (0.001, (1,), 0)]
    point = build_point(circuit_of(errors, 3), "conditioned-matching", "all=x,D2=0")
    assert point.logical_error == pytest.approx(0.001, rel=1e-9) and point.left_out == 0


def test_an_error_that_is_no_edge_is_reported(caplog):
    point = build_point(
        circuit_of(
            [
                (0.1, (0, 1, 2, 3, 4), 1),
                (0.01, (0, 1), 0),
                (0.01, (1, 2), 0),
                (0.01, (2, 3), 0),
                (0.01, (3, 4), 0),
                (0.2, (0, 1, 2, 3, 4, 5, 6, 7, 8), 0),
            ],
            9,
        ),
        "conditioned-matching",
    )
    assert point.left_out == pytest.approx(0.2) and "leaves out errors with a total probability of 0.2" in caplog.text


def test_heralded_erasure_is_decoded_as_well_as_it_can_be():
    heralds = "HERALDED_ERASE(0.3) 0 1 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nDETECTOR rec[-3]\n"
    best, conditioned, plain = (
        build_point(heralds + THREE, name) for name in ("optimal", "conditioned-matching", "pymatching")
    )
    assert (
        conditioned.logical_error == pytest.approx(best.logical_error, rel=1e-9)
        and best.logical_error < 0.9 * plain.logical_error
    )


def test_feed_forward_from_a_decoded_result_reaches_stims_model():
    text = "X_ERROR(0.2) 0\nM 0\nDETECTOR rec[-1]\nCX rec[-1] 1\nX_ERROR(0.01) 1\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert build_point(text, "pymatching").logical_error == pytest.approx(0.01)


def test_each_interval_of_a_comparison_stays_beside_its_figure(tmp_path):
    circuits = [THREE, THREE.replace("0.1", "0.3")]
    comparison = msdsim.simulate(circuit=circuits, shots=2000, workers=1, stats=tmp_path / "counts.csv")
    table = comparison._blocks()[0]
    for name in "logical_error", "p_success":
        at = table.header.index(name)
        assert table.header[at + 1] == "95% interval"
        for row in table.rows:
            low, high = map(float, row[at + 1].split(" to "))
            assert low <= row[at] <= high
