import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import msdsim
from msdsim.base.balls import high_precision
from msdsim.base.field import quadratic_field
from msdsim.checks.plain_orbits import PlainOrbits
from msdsim.codes.named import named_code
from msdsim.codes.quadratic_residue import extended_rows
from msdsim.compute.runner import Resources
from msdsim.enumerators import walk
from msdsim.enumerators.census import symmetry
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.census.search import OrbitFinder
from msdsim.enumerators.identities import macwilliams
from msdsim.enumerators.light_words import LightWords
from msdsim.protocol.expectation import symbol_classes
from msdsim.protocol.state_reader import read_state
from tests.oracles import PUBLISHED, plain_weights, random_code


@pytest.mark.parametrize("entry", [e for e in PUBLISHED if "weights" in e], ids=lambda e: f"{e['n']}:{e['d']}")
def test_every_table_of_the_paper_is_recomputed(cli, entry):
    found = cli("weights", f"qr:{entry['n']}:{entry['d']}", "--recompute", "--json").json
    assert (found["weights"], found["distance"]) == (entry["weights"], entry["distance"])
    assert found["source"] == "computed"


@pytest.mark.parametrize(
    "name", ["qr:5", "qr:7", "qr:13", "qr:23", "qr:31", "qr:5:3", "qr:17:3", "qr:11:5", "qr:13:5", "qr:5:7", "qr:3:13"]
)
def test_the_three_methods_agree(name):
    walk, census, sets = (msdsim.weights(name, method=m).weights for m in ("walk", "census", "information-sets"))
    assert walk == census == sets


@pytest.mark.parametrize("name", ["qr:17:5", "qr:19:5", pytest.param("qr:79", marks=pytest.mark.slow)])
def test_shipped_results_beyond_the_paper(name):
    shipped = msdsim.weights(name)
    assert shipped.source == "stored" and msdsim.weights(name, recompute=True).weights == shipped.weights


@pytest.mark.parametrize("n", [79, 101])
def test_long_codes_are_exact_past_64_bits(n):
    found = msdsim.weights(f"qr:{n}")
    assert sum(found.weights) == 4 ** (n // 2) and max(found.weights) > 2**64
    assert sum(macwilliams(found.weights, 2)) == 4 ** (n // 2 + 1)
    found.weights[n - 1] += 1
    assert macwilliams(found.weights, 2) is None


@given(st.sampled_from([(2, 9), (3, 5), (5, 3)]), st.sampled_from([10, 61, 71, 79]), st.integers(0, 2**32))
def test_the_walk_on_random_codes(shape, n, seed):
    code = random_code(np.random.default_rng(seed), shape[0], n, n - shape[1])
    assert msdsim.weights(code).weights == plain_weights(code)


@pytest.mark.parametrize("p, d, heaviest", [(61, 2, 22), (71, 2, 24), (79, 2, 26), (127, 2, 44), (41, 3, 19)])
def test_light_words_against_plain_sums(p, d, heaviest):
    field, light = quadratic_field(d), LightWords(extended_rows(p, d), d, heaviest, 2)
    rows = light.systematic
    pairs = (field.add(a, field.multiply(s, b)) for a, b in itertools.combinations(rows, 2) for s in range(1, d * d))
    masks = [
        [sum(1 << int(bit) for bit in np.flatnonzero(word[part])) for part in (light.pivots, light.redundant)]
        for word in itertools.chain(rows, pairs)
        if np.count_nonzero(word) <= heaviest
    ]
    assert masks and sorted(masks) == sorted(hit for tile in range(light.tile_count) for hit in light(tile).tolist())


@pytest.mark.parametrize("p, d", [(61, 2), (71, 2), (79, 2), (101, 2), (127, 2), (41, 3)])
def test_orbits_against_plain_loops(p, d):
    plan = CensusPlan(p, d)
    finder = OrbitFinder(plan)
    finder._hits_per_tile = 4096
    orbits = np.unique(finder.random_tile((0, ""), np.zeros((8, 2), np.uint64))[0], axis=0)[:300]
    supports = np.unpackbits(orbits[:, :2].copy().view(np.uint8), axis=1, count=p + 1, bitorder="little") > 0
    plain = PlainOrbits(finder.rows, d, plan.basis.top).describe(supports)
    assert len(np.unique(plain[:, :2], axis=0)) == len(orbits) > 20 and np.array_equal(plain[:, 3], orbits[:, 2])

    moved = np.zeros((len(orbits), 128), bool)
    moved[:, symmetry.moebius(p, 2, 3, 5, 8)] = supports
    assert np.array_equal(finder.find_orbits(np.packbits(moved, axis=1, bitorder="little").view(np.uint64)), orbits)


@pytest.mark.parametrize(
    "p, d, sizes",
    [(71, 2, (26, 18, 7)), (101, 2, (36, 24, 9)), (103, 2, (36, 26, 10)), (41, 3, (22, 14, 5)), (53, 3, (28, 18, 7))],
)
def test_the_plan(p, d, sizes):
    plan = CensusPlan(p, d)
    assert (plan.basis.top, plan.basis.proof_weight, plan.depth) == sizes


def test_a_code_without_the_symmetry_is_noticed():
    rows = extended_rows(13, 2)
    assert symmetry.acts_on_supports(rows, 2) and not symmetry.acts_on_supports(rows[:, [1, 0, *range(2, 14)]], 2)


def test_the_default_method_is_the_cheapest():
    assert [msdsim.weights(name, recompute=True).method for name in ("qr:13", "qr:37", "golay23")] == [
        "walk",
        "census",
        "walk",
    ]


def test_a_census_that_cannot_fit_is_refused():
    with pytest.raises(msdsim.LimitError, match="GB of memory"):
        msdsim.weights("qr:127")


def test_a_long_run_is_announced_first(monkeypatch, capsys):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("msdsim.enumerators.census.search.run_census", stop)
    monkeypatch.setattr("msdsim.base.limits.require_memory", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        msdsim.weights("qr:103")
    assert "on one core" in (announced := capsys.readouterr().err) and "GB" in announced


def test_a_short_qudit_code_is_listed_and_gives_the_histograms_sums(monkeypatch):
    code = named_code("random-3-3-1-0")
    with high_precision():
        classes = symbol_classes(read_state("1,2+i,sqrt(3)"))
        arguments = code.name, code.generators, code.logicals, classes, Resources()
        with monkeypatch.context() as patch:
            patch.setattr(walk, "tally", None)  # A histogram of this size for each coset would be slow.
            listed = walk.signed_sums(*arguments)
        monkeypatch.setattr(walk, "MOST_LISTED_WORDS", 0)
        counted = walk.signed_sums(*arguments)
        gaps = [gap for one, other in zip(listed, counted, strict=True) for gap in (one - other).coeffs()]
        assert gaps and all(abs(gap) < 1e-100 for gap in gaps)
