"""The match, the metric, curvature and sampling."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from commands import ROOT
from reference import lal_waveform, prepared, problem, pycbc_match, rows, spectrum, uniform_signals
from scipy import stats

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import take
from pycbc_diffbank.matching.density import metric_density
from pycbc_diffbank.matching.harmonic.harmonic_space import HarmonicSpace
from pycbc_diffbank.placement.samplers import DensitySampler
from pycbc_diffbank.problem.regions.chart import Slab

GRID = np.arange(40, 512, 0.25)
POINT = {"mass1": 5.5, "mass2": 4.2, "spin1z": 0.3, "spin2z": -0.1}
TAYLOR = diffbank.get_model("TaylorF2")


def test_full_grid_match_agrees_with_pycbc():
    other = POINT | {"mass1": 5.53}
    pair = [
        lal_waveform(point, 0.25, 2**15 + 1, approximant="TaylorF2", f_lower=40)
        for point in (POINT, other)
    ]
    assert diffbank.match(TAYLOR, POINT, other, spectrum(), GRID) == pytest.approx(
        pycbc_match(*pair, 40, 512, 0.25), abs=1e-4
    )


def tapering_model():
    """Its amplitude depends strongly on the masses, as a merger model's does."""
    return diffbank.Model(
        name="Tapering",
        phase=TAYLOR.phase,
        amplitude=lambda f, p: f ** (-7 / 6) * jnp.exp(-((f * p["mass1"] ** 3 / 2e4) ** 2)),
    )


def test_metric_is_the_hessian_of_the_match():
    model, f = tapering_model(), GRID[GRID < 400]
    with jax.enable_x64(True):
        weight, centre = jnp.asarray(spectrum()(f) ** -0.5), jnp.array(list(POINT.values()))

        def unit(x):
            values, grid = dict(zip(POINT, x)), jnp.asarray(f)
            h = model.amplitude(grid, values) * weight * jnp.exp(-1j * model.phase(grid, values))
            return h / jnp.linalg.norm(h)

        def overlap(y):
            return jnp.abs(jnp.vdot(unit(centre), unit(y[1:]) * jnp.exp(2j * jnp.pi * f * y[0])))

        gamma = -np.asarray(jax.jit(jax.hessian(overlap))(jnp.append(0.0, centre))) / 2
    expected = gamma[1:, 1:] - np.outer(gamma[0, 1:], gamma[0, 1:]) / gamma[0, 0]
    np.testing.assert_allclose(diffbank.metric(model, POINT, spectrum(), f), expected, rtol=1e-7)


@pytest.mark.quick
def test_metric_predicts_small_mismatches():
    f, rng = GRID[GRID < 400], np.random.default_rng(0)
    g = diffbank.metric(TAYLOR, POINT, spectrum(), f)
    first = lal_waveform(POINT, 0.25, 2**15 + 1, approximant="TaylorF2", f_lower=40)
    for step in rng.standard_normal((5, 4)):
        step *= math.sqrt(1e-3 / (step @ g @ step))
        moved = {name: value + change for (name, value), change in zip(POINT.items(), step)}
        second = lal_waveform(moved, 0.25, 2**15 + 1, approximant="TaylorF2", f_lower=40)
        assert 1 - pycbc_match(first, second, 40, 400, 0.25) == pytest.approx(1e-3, rel=0.05)


@pytest.mark.parametrize("model", [TAYLOR, tapering_model()], ids=lambda model: model.name)
def test_few_node_density_is_the_root_of_the_determinant(model):
    space = HarmonicSpace(
        prepared((2, 3), (1, 2), region={"spin1z": (-0.5, 0.5)}, approximant=model)
    )
    points = np.column_stack([np.random.default_rng(0).uniform(0.1, 0.9, (3, 4)), np.zeros(3)])
    table, tangents = space.chart.parameters(points), space.chart.tangents(points)
    for row, (point, density) in enumerate(zip(rows(table), metric_density(space, points))):
        along = np.array(list(take(tangents, row).values()))
        g = diffbank.metric(model, point, spectrum(), np.arange(40.05, 512, 0.1))
        assert density == pytest.approx(math.sqrt(np.linalg.det(along.T @ g @ along)), rel=5e-3)


def test_2pn_metric_equals_the_analytic_one():
    import runpy

    analytic = runpy.run_path(str(ROOT / "examples/paper/babak_metric.py"))["analytic_metric"]
    f = np.arange(10, 512, 0.1)
    for masses in ((1.4, 1.2), (3, 1), (2.9, 2.9)):
        theta = diffbank.chirp_time_coordinates(dict(zip(("mass1", "mass2"), masses)), 10)
        del theta["theta3s"]
        ours = diffbank.metric(diffbank.chirp_time_model(10), theta, spectrum(), f)
        expected = analytic(theta["theta0"], theta["theta3"], 10, f, spectrum()(f))
        assert np.linalg.det(ours) == pytest.approx(np.linalg.det(expected), rel=1e-9, abs=0)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("metric", "point", "expected"),
    [
        (lambda x: 9 * jnp.diag(jnp.array([1, jnp.sin(x[0]) ** 2])), [0.7, 2.0], 2 / 9),
        (
            lambda x: jnp.diag(jnp.array([1, x[0] ** 2, (x[0] * jnp.sin(x[1])) ** 2])),
            [2, 0.6, 1],
            0,
        ),
        (lambda x: jnp.array([[1 + 4 * x[0] ** 2, 2 * x[0]], [2 * x[0], 1]]), [0.8, 0.1], 0),
        (lambda x: jnp.eye(2) / x[1] ** 2, [0.3, 1.7], -2),
    ],
    ids=["sphere", "flat in spherical coordinates", "flat and sheared", "hyperbolic"],
)
def test_scalar_curvature(metric, point, expected):
    assert diffbank.scalar_curvature(metric, point) == pytest.approx(expected, abs=1e-12)


def test_samples_and_volume_follow_the_metric_density():
    task = problem((2, 4), (1, 3), region={"total_mass": (0, 6)})
    proposals = uniform_signals(task.region, 6000, 0)
    function = diffbank.metric_function(
        TAYLOR, ["mass1", "mass2"], spectrum(), GRID, around={"mass1": 1.0, "mass2": 1.0}
    )
    with jax.enable_x64(True):
        weights = np.sqrt(
            np.abs(
                [
                    np.linalg.det(function(np.array(masses)))
                    for masses in zip(proposals["mass1"], proposals["mass2"])
                ]
            )
        )
    samples = diffbank.sample_metric_density(task, 20_000)
    assert task.region.contains(samples).all()
    for name in ("mass1", "mass2"):
        for edge in np.quantile(samples[name], [0.2, 0.5, 0.8]):
            assert np.average(proposals[name] < edge, weights=weights) == pytest.approx(
                np.mean(samples[name] < edge), abs=0.03
            )
    area = 4 - 0.5 - 0.5  # the box, less mass1 < mass2 and the total-mass cut
    assert diffbank.proper_volume(task)[0] == pytest.approx(area * weights.mean(), rel=0.04)


def test_sampling_stays_exact_when_the_envelope_misses_a_peak():
    def density(points):
        return 1 + 60 * np.exp(-0.5 * ((points[:, 0] - 0.37) / 0.004) ** 2)

    sampler = DensitySampler(HarmonicSpace(prepared()).chart, Slab(), density, cells=4)
    assert sampler.envelope.max() < 5
    drawn = sampler.draw(50_000, np.random.default_rng(0))[:, 0]
    peak = 60 * 0.004 * math.sqrt(2 * math.pi)
    assert (
        stats.kstest(
            drawn, lambda x: (x + peak * stats.norm.cdf(x, 0.37, 0.004)) / (1 + peak)
        ).pvalue
        > 0.01
    )


def test_covering_probability_is_a_disc_over_the_volume_in_a_wide_region():
    task = problem((2, 3), (1, 2), min_match=0.9995)
    expected = math.pi * 0.0005 / diffbank.proper_volume(task)[0]
    chance, error = diffbank.covering_probability(task, samples=60_000)
    assert 0.8 * expected < chance < expected + 3 * error  # the boundary only takes away
