import json

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pycbc.io import WaveformArray
from pycbc.waveform.bank import parse_approximant_arg
from reference import prepared, uniform_signals
from scipy import stats

from pycbc_diffbank import InputError, Region
from pycbc_diffbank.matching.harmonic.harmonic_space import HarmonicSpace
from pycbc_diffbank.problem.priors.prior import region_from_record
from pycbc_diffbank.problem.regions.chart import BoxChart, Slab, typical_points
from pycbc_diffbank.problem.regions.region import region_record
from pycbc_diffbank.problem.rules import model_rules
from pycbc_diffbank.verification.fresh_signals import draw_signals

pytestmark = pytest.mark.quick


def bounds(low, high):
    return st.tuples(st.floats(low, high), st.floats(low, high)).map(
        lambda pair: tuple(sorted(pair))
    )


@st.composite
def regions(draw):
    given = draw(
        st.fixed_dictionaries(
            {"mass1": bounds(2, 60), "mass2": bounds(0.5, 12)},
            optional={
                "total_mass": bounds(3, 70),
                "chirp_mass": bounds(1, 15),
                "mass_ratio": bounds(1, 20),
                "eta": bounds(0.03, 0.25),
                "spin1z": bounds(-1, 1),
            },
        )
    )
    if draw(st.booleans()):
        given |= {"ns_spin": (-0.05, 0.05), "bh_spin": (-0.9, 0.9)}
    try:
        return Region(**given)
    except InputError:
        assume(False)


def obeys(region, table):
    """The region's definition, written out."""
    mass1, mass2 = table["mass1"], table["mass2"]
    values = {
        "mass1": mass1,
        "mass2": mass2,
        "total_mass": mass1 + mass2,
        "mass_ratio": mass1 / mass2,
        "eta": mass1 * mass2 / (mass1 + mass2) ** 2,
        "chirp_mass": (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2,
    }
    inside = mass1 >= mass2
    for name, value in values.items():
        low, high = getattr(region, name)
        inside &= (value >= low * (1 - 1e-6)) & (value <= high * (1 + 1e-6))
    for mass, name in ((mass1, "spin1z"), (mass2, "spin2z")):
        low, high = getattr(region, name) or ((-1, 1) if region.ns_spin else (0, 0))
        inside &= (table[name] >= low) & (table[name] <= high)
        if region.ns_spin:
            inside &= np.abs(table[name]) <= np.where(mass < 3, 0.05, 0.9)
    return inside


@given(regions())
def test_the_chart_maps_into_the_region(region):
    chart, rng = BoxChart(region), np.random.default_rng(0)
    points = typical_points(chart, Slab(), 300, rng)
    points[:100, :-1] = rng.integers(2, size=(100, chart.width - 1))
    table = chart.parameters(points)
    assert obeys(region, table).all()
    assert region.contains(table).all()


@given(regions())
def test_the_chart_reaches_all_of_the_region(region):
    rng = np.random.default_rng(0)
    table = {name: rng.uniform(*getattr(region, name), 3000) for name in ("mass1", "mass2")}
    table |= {"spin1z": np.full(3000, np.mean(region.spin1z or 0)), "spin2z": np.zeros(3000)}
    chart, inside = BoxChart(region), obeys(region, table)
    assert region.contains(table, 2e-6)[inside].all()
    for mass1, mass2 in list(zip(table["mass1"][inside], table["mass2"][inside]))[:20]:
        piece = np.repeat(np.arange(len(chart.pieces)), 2)
        ends = chart.random(
            rng, piece, np.full(len(piece), (mass1 + mass2) ** (1 / 3) / mass1 / mass2)
        )
        ends[:, 1] = np.arange(len(piece)) % 2
        reached = chart.parameters(ends)["mass1"].reshape(-1, 2)
        assert ((reached[:, 0] <= mass1 * 1.0001) & (mass1 <= reached[:, 1] * 1.0001)).any()


@given(regions())
def test_a_region_survives_json(region):
    assert (
        region_from_record(json.loads(json.dumps(region_record(region), allow_nan=False))) == region
    )


def test_the_uniform_family_is_uniform():
    task = prepared(
        (2, 12),
        (1, 5),
        region={"total_mass": (4, 14), "mass_ratio": (1.2, 8), "spin1z": (-0.3, 0.8)},
    )
    ours, expected = (
        draw_signals(HarmonicSpace(task), ["uniform"], 5000, 0),
        uniform_signals(task.region, 5000, 0),
    )
    for name in ("mass1", "mass2", "spin1z"):
        assert stats.ks_2samp(ours[name], expected[name]).pvalue > 0.005


@pytest.mark.parametrize(
    "entries",
    [
        ["TaylorF2:mtotal<4", "IMRPhenomD:else"],
        ["TaylorF2:(mchirp < 2.5) & (spin1z > 0)", "IMRPhenomD:chi_eff>=0.1", "IMRPhenomXAS:else"],
    ],
)
def test_rules_choose_as_pycbc_does(entries):
    table = uniform_signals(Region(mass1=(1, 6), mass2=(1, 6), spin1z=(-1, 1)), 500, 0)
    rules = model_rules(entries)
    assert [rules.values[index].name for index in rules.choose(table)] == list(
        parse_approximant_arg(entries, WaveformArray.from_kwargs(**table))
    )


@pytest.mark.parametrize(
    "condition", ["__import__('os').getcwd()", "mass3 < 2", "mass1 +", "mass1"]
)
def test_conditions_are_only_comparisons(condition):
    with pytest.raises(InputError, match="Cannot read the condition"):
        model_rules([f"TaylorF2:{condition}"]).choose({"mass1": np.ones(1), "mass2": np.ones(1)})


def test_no_point_near_equal_masses_has_an_eta_past_a_quarter():
    """LALSuite's EOBNRv2 fails on one that has."""
    chart = prepared((20, 25)).chart
    points = typical_points(chart, Slab(), 5000, np.random.default_rng(0))
    points[:, 1] = np.geomspace(1e-17, 1e-5, len(points))
    mass1, mass2 = (chart.parameters(points)[name] for name in ("mass1", "mass2"))
    assert ((mass1 == mass2) | (mass1 * mass2 / (mass1 + mass2) ** 2 <= 0.25)).all()
