"""Fast matches against PyCBC's."""

import numpy as np
import pytest
from reference import SPINS, lal_waveform, prepared, pycbc_match, rows

from pycbc_diffbank.matching.harmonic.harmonic_space import HarmonicSpace
from pycbc_diffbank.matching.harmonic.neighbours import mismatches_of_pairs
from pycbc_diffbank.matching.preparing import prepare, rows_at
from pycbc_diffbank.problem.regions.chart import Slab, typical_points

PAIRS = {
    "inspiral": lambda: prepared(
        (1.4, 1.7), region=SPINS | {"chirp_mass": (1.35, 1.352)}, f_low=30, f_upper=1024
    ),
    "ending in the band": lambda: prepared((8, 14), region=SPINS),
    "merger": lambda: prepared(
        (12, 40), (6, 20), region=SPINS, approximant="IMRPhenomD", f_low=20, f_upper=1024
    ),
    "heavy": lambda: prepared((100, 250), region=SPINS, approximant="IMRPhenomD", f_low=15),
}


def fast_and_pycbc_matches(task, choose):
    space, rng = HarmonicSpace(task), np.random.default_rng(1)
    first, second = (typical_points(space.chart, Slab(), count, rng) for count in (30, 3000))
    embedded, index = space.embed(first), space.index(space.whiten(second))
    listed = index.nearest(embedded, 3000)[0]
    order = np.argsort((index.offsets(embedded, listed) ** 2).sum(axis=2), axis=1)
    chosen = choose(np.take_along_axis(listed, order, axis=1), rng)[:, None]
    fast = (
        1
        - mismatches_of_pairs(
            embedded.whitened, embedded.patches, index.templates, chosen, space.embedding.fits
        )[:, 0]
    )
    settings = {"approximant": task.approximant, "f_lower": task.f_low}
    exact = [
        pycbc_match(
            *(lal_waveform(row, 1 / 64, 2**17 + 1, **settings) for row in pair),
            task.f_low,
            task.f_upper,
            1 / 64,
        )
        for pair in zip(
            rows(space.chart.parameters(first)), rows(space.chart.parameters(second[chosen[:, 0]]))
        )
    ]
    return fast, np.array(exact)


@pytest.mark.parametrize("case", PAIRS)
def test_fast_match_agrees_with_pycbc_for_near_pairs(case):
    fast, exact = fast_and_pycbc_matches(
        PAIRS[case](), lambda ranked, rng: ranked[np.arange(30), rng.integers(12, size=30)]
    )
    near = exact > 0.94
    assert near.sum() >= 10
    np.testing.assert_allclose(fast[near], exact[near], atol=1e-3)


@pytest.mark.parametrize("case", ["inspiral", "merger"])
def test_distant_pairs_are_never_called_covered(case):
    fast, exact = fast_and_pycbc_matches(
        PAIRS[case](),
        lambda ranked, rng: ranked[np.arange(30), np.geomspace(20, 2999, 30, dtype=int)],
    )
    assert (exact < 0.8).sum() >= 10
    assert (fast < exact + 0.03).all()


@pytest.mark.quick
def test_no_aliasing_among_many_pairs_far_apart_in_chirp_mass(level):
    space, rng = HarmonicSpace(prepared((1, 3), f_low=24)), np.random.default_rng(0)
    light = space.embed(typical_points(space.chart, Slab(0.8, 1.3), 500, rng))
    heavy = space.whiten(typical_points(space.chart, Slab(0.2, 0.7), 400, rng))
    every = np.tile(np.arange(400), (500, 1))
    assert (
        mismatches_of_pairs(light.whitened, light.patches, heavy, every, space.embedding.fits).min()
        > 0.5
    )


def test_a_duration_cap_far_above_the_bands_start_leaves_the_fast_match_true():
    """No node may lie below the signals' starts, where it would count noise and no signal."""
    region = {"chirp_mass": (0.19, 0.19001)}
    task = prepared((0.2, 0.24), region=region, f_low=45, f_upper=1024, cap_duration=24)
    space, rng = HarmonicSpace(task := prepare(task)), np.random.default_rng(0)
    first, second = (typical_points(space.chart, Slab(), count, rng) for count in (6, 300))
    near, fast = space.index(space.whiten(second)).nearest(space.embed(first), 300)
    ranks = np.abs(fast - 0.96).argmin(axis=1)
    for signal, (point, rank) in enumerate(zip(first, ranks)):
        pair = rows(rows_at(space, np.array([point, second[near[signal, rank]]])))
        strains = (lal_waveform(row, 1 / 32, 2**17 + 1, approximant="TaylorF2") for row in pair)
        assert fast[signal, rank] == pytest.approx(
            pycbc_match(*strains, 45, 1024, 1 / 32), abs=3e-4
        )
