"""Monte Carlo measures of a problem under the metric density."""

import math

import numpy as np

from ...arrays import Table
from ...matching.harmonic.space import HarmonicSpace
from ...matching.space import Space
from ...matching.trial import space_of, tried
from ...problem.prepared import PreparedProblem
from ...problem.problem import Problem
from ...waveforms.model import has_one_harmonic
from .placing import metric_sampler

_POINTS_AT_ONCE = 256


def sample_metric_density(problem: Problem, count: int, *, seed: int = 0) -> Table:
    """Binaries drawn evenly in proper volume, as named columns.

    Parameters
    ----------
    problem
        One with a differentiable model.
    count, seed
        How many to draw, and from which random seed.

    Examples
    --------
    >>> bool(region.contains(diffbank.sample_metric_density(problem, 100)).all())
    True
    """
    space = _space(problem)
    return space.chart.parameters(metric_sampler(space).draw(count, np.random.default_rng(seed)))


def proper_volume(problem: Problem, *, samples: int = 20_000, seed: int = 0) -> tuple[float, float]:
    """The integral of the root of det g over the region, and its standard error.

    Parameters
    ----------
    problem
        One with a differentiable model.
    samples, seed
        Of the Monte Carlo integral.

    Examples
    --------
    >>> volume, error = diffbank.proper_volume(problem)
    >>> error < 0.02 * volume
    True
    """
    return metric_sampler(_space(problem)).integral(samples, np.random.default_rng(seed))


def covering_probability(
    problem: Problem, *, samples: int = 20_000, seed: int = 0
) -> tuple[float, float]:
    """The chance that a random template covers a random signal, and its standard error.

    Both come from the metric density. Each of `samples` templates is tried against each of a
    tenth as many signals, which resolves far smaller chances than separate pairs would.

    Examples
    --------
    >>> q, error = diffbank.covering_probability(problem)
    >>> 0 < error < q < 1
    True
    """
    space, rng = _space(problem), np.random.default_rng(seed)
    sampler = metric_sampler(space)
    index = space.index(space.whiten(sampler.draw(samples, rng)))
    signals = sampler.draw(max(samples // 10, 2), rng)
    per_signal, per_template = [], np.zeros(samples)
    for start in range(0, len(signals), _POINTS_AT_ONCE):
        points = signals[start : start + _POINTS_AT_ONCE]
        located, most = space.locate(points), 16
        while (candidates := index.candidates(located, most))[:, -1].max() >= 0:
            most *= 4
        mismatch = index.mismatches(located, candidates)
        covers = mismatch <= space.problem.allowed_mismatch(space.chart.parameters(points))[:, None]
        per_signal.append(covers.sum(axis=1) / samples)
        per_template += np.bincount(candidates[covers], minlength=samples) / len(signals)
    shares = np.concatenate(per_signal)
    variance = shares.var() / len(shares) + per_template.var() / samples
    return float(shares.mean()), math.sqrt(variance)


def _space(asked: Problem) -> Space:
    problem = PreparedProblem(asked)
    several = not all(map(has_one_harmonic, problem.formulas))
    return space_of(tried(problem)) if several else HarmonicSpace(problem)
