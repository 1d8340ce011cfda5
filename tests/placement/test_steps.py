"""Relaxing and the audit, each alone. Expected values come from geometry and the binomial law."""

import numpy as np
import pytest
from reference import prepared, problem
from scipy.stats import binom

import pycbc_diffbank as diffbank
from pycbc_diffbank.matching.preparing import prepare, space_of
from pycbc_diffbank.placement.cover.audit import audit, critical_mismatch
from pycbc_diffbank.placement.cover.cloud import cloud_of
from pycbc_diffbank.placement.cover.families import Family
from pycbc_diffbank.placement.cover.holes import fill_shallower_holes, first_cloud
from pycbc_diffbank.placement.cover.state import Goal, Stratum, empty_cover
from pycbc_diffbank.placement.cover.steps import notable_points, relax, required_mismatches
from pycbc_diffbank.placement.survey import survey
from pycbc_diffbank.problem.regions.chart import Slab

pytestmark = pytest.mark.quick
MISMATCH, LENGTH = 0.001, 10  # the second in radii


def line_with(*places):
    """A region that is a straight line, with templates at these distances along it, in radii."""
    f = np.linspace(40, 512, 20_000)
    power = f ** (-7 / 3) / problem().spectrum(f)
    powers = np.vander(f / 200, 3, increasing=True)
    series = np.linalg.inv(np.linalg.qr(powers * np.sqrt(power / power.sum())[:, None])[1])[:, 2]
    model = diffbank.Model(
        name="Line",
        parameters=("mass1", "mass2", "x"),
        amplitude=lambda f, p: f ** (-7 / 6),
        phase=lambda f, p: 1e6 / f + sum(c * p["x"] * (f / 200) ** k for k, c in enumerate(series)),
        end_frequency=lambda p: 1e3 + 0 * p["mass1"],
    )
    extra = {"extra": {"x": (0, LENGTH * np.sqrt(2 * MISMATCH))}}
    space = space_of(
        prepare(prepared((5, 5), (4, 4), region=extra, approximant=model, min_match=1 - MISMATCH))
    )
    cover = empty_cover(space, survey(space), Goal(0.99, 4000), [0])
    cover.layout.add(points := points_at(cover, places), space.whiten(points))
    cover.clouds = [cloud_of(space, points_at(cover, np.linspace(0, LENGTH, 501)))]
    return cover


def points_at(cover, places):
    points = np.repeat(cover.space.typical(1), len(places), axis=0)
    points[:, cover.space.chart.free[0]] = np.array(places) / LENGTH
    return points


def places_of(cover):
    return np.sort(cover.layout.points[:, cover.space.chart.free[0]]) * LENGTH


def relaxation_of(cover):
    return cover.layout.relaxation(cover.clouds, cover.clouds[0].allowed)


def test_a_depth_is_the_squared_distance_to_the_nearest_template():
    cover = line_with(1, 3.4, 5, 7, 9)
    distance = np.abs(np.linspace(0, LENGTH, 501)[:, None] - places_of(cover)).min(axis=1)
    np.testing.assert_allclose(
        relaxation_of(cover).relative_mismatches(0)[0], distance**2, atol=0.02
    )


def test_centring_closes_a_gap_without_opening_another():
    cover = line_with(0.7, 2, 4.3, 5.8, 7.6, 9.3)
    assert cover.layout.relative_mismatches(cover.clouds[0]).max() == pytest.approx(
        1.15**2, abs=0.03
    )
    relaxation = relaxation_of(cover)
    relaxation.centre(cover.layout.on_lattice, 0.13)
    cover.layout.apply(relaxation)
    assert len(cover.layout.points) == 6
    assert cover.layout.relative_mismatches(cover.clouds[0]).max() < 1


@pytest.mark.parametrize(("count", "fewest", "most"), [(5, 5, 5), (12, 5, 7)])
def test_pruning_removes_only_what_can_be_spared(count, fewest, most):
    """Five templates just cover the line."""
    cover = line_with(*(np.arange(count) + 0.5) * LENGTH / count)
    relaxation = relaxation_of(cover)
    relaxation.prune(count, 1.0)
    cover.layout.apply(relaxation)
    assert fewest <= len(cover.layout.points) <= most
    assert cover.layout.relative_mismatches(cover.clouds[0]).max() < 1.02


def test_a_round_fills_a_gap_that_no_move_can_close():
    cover = line_with(0.9, 2.7, 7.3, 9.1)
    cover.clouds = [first_cloud(cover)]
    relax(cover, *audit(cover))
    assert len(cover.layout.points) in (5, 6, 7)
    assert np.diff(places_of(cover)).max() < 2 * (np.sqrt(1.15) + 0.1)  # points lie 0.1 radii apart


def test_filling_goes_on_to_ever_shallower_holes():
    """The gap's middle has a relative mismatch of 1.1^2, which a hole search would leave."""
    cover = line_with(0.9, 2.7, 4.9, 6.7, 8.5, 10)
    assert cover.hole_limit > 1.21
    while len(cover.layout.points) == 6 and cover.history.rounds < 12:
        fill_shallower_holes(cover, [one for one in audit(cover)[0] if not one.passed])
    assert cover.layout.relative_mismatches(cover.clouds[0]).max() < 1


def test_a_missed_corner_is_not_hidden_by_a_worse_point_beside_it():
    space = space_of(prepare(prepared((20, 21), (10, 11))))
    cover = empty_cover(space, survey(space), Goal(0.99, 4000), [0])
    cover.layout.add(middle := space.typical(1), space.whiten(middle))
    pair = np.repeat(cover.signals.draw(Family.CORNERS, 1, cover.rng), 2, axis=0)
    pair[1, 0] += 1e-9 * (0.5 - pair[1, 0])
    kept = notable_points(cover, [(cloud_of(space, pair), np.array([1e3, 2e3]))]).points
    assert [(kept == point).all(axis=1).any() for point in pair] == [True, False]


def test_points_near_others_stay_off_the_faces_of_a_narrow_slab():
    task = prepare(prepared((3, 4)))
    middle = task.chart.scale_range.mean()
    space = space_of(task, slab := Slab(middle, 1.001 * middle))
    cover = empty_cover(space, survey(space_of(task)), Goal(0.99, 4000), [0])
    points = cover.signals.near(cover.signals.draw(Family.DENSE, 1000, cover.rng), cover.rng)
    assert np.isclose(space.chart.scale(points)[:, None], slab, 1e-9, 0).any(axis=1).mean() < 0.15


def test_a_constraint_does_not_lengthen_a_templates_reach():
    """It takes points away, and moves none."""
    regions = {}, {"constraints": ["q < 1.15"]}
    whole, cut = (survey(space_of(prepare(prepared((1, 2), region=one)))) for one in regions)
    assert np.median(cut.reach) <= 1.2 * np.median(whole.reach)


def test_only_the_range_that_failed_is_tightened():
    cover = line_with(5)
    scale = cover.space.chart.scale(cover.clouds[0].points)[0]
    cover.history.failures = [[Stratum(Family.DENSE, 2 * scale, 3 * scale, 90, 100, 1.04)]]
    assert (required_mismatches(cover, cover.clouds[0]) == cover.design_mismatch).all()
    cover.history.failures = [[Stratum(Family.DENSE, scale / 2, 2 * scale, 90, 100, 1.04)]]
    np.testing.assert_allclose(
        required_mismatches(cover, cover.clouds[0]), cover.design_mismatch / 1.04
    )


def test_the_audit_counts_the_share_that_a_gap_leaves_out():
    uniform = [
        one
        for one in audit(line_with(0.9, 2.7, 4.5, 7.5, 9.1), True)[0]
        if one.family == Family.UNIFORM
    ]
    covered = sum(one.covered for one in uniform) / sum(one.points for one in uniform)
    assert covered == pytest.approx(0.9, abs=0.01)
    assert not any(one.passed for one in uniform)
    assert all(one.passed for one in audit(line_with(0.8, 2.5, 4.2, 5.9, 7.6, 9.2), True)[0])


def test_a_bank_that_only_just_reaches_its_coverage_seldom_passes():
    misses = np.arange(60)
    passed = [critical_mismatch(2.0 * (np.arange(4000) < n), 0.99, 4000) <= 1 for n in misses]
    assert binom.pmf(misses, 4000, 0.01) @ passed < 0.01
    assert binom.pmf(misses, 4000, 0.004) @ passed > 0.9
