"""The random and stochastic placements of Coogan et al. 2022, and the paper's measures of a region.

`place_by_density` is both placements. The public functions after it draw from the same metric
density.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..core.arrays import Column, Indices, Neighbours, Table
from ..core.parameters import chirp_mass_at, concatenate, row_count, take
from ..kernels import kernel
from ..matching.density import metric_density
from ..matching.harmonic.harmonic_space import HarmonicSpace
from ..matching.preparing import prepare, space_of
from ..matching.space import Embedded, Space, Whitened, join_whitened
from ..problem.prepared import PreparedProblem
from ..problem.problem import Problem
from ..waveforms.model import has_one_harmonic
from .outcome import Outcome, Progress
from .samplers import DensitySampler

# ------------------------------------------------------------
# The random and stochastic placements of Coogan et al. 2022, arXiv:2202.09380.
#
# Templates are drawn from the metric density until they cover ceil(coverage * n_eff) effectualness
# points drawn from it too. Stochastic placement skips a proposal that an earlier template covers.
# Proposals come in batches, but the result is that of taking them one at a time.

_SMALLEST_BATCH = 16
_LARGEST_BATCH = 2**16
_accept_in_order = kernel("accept_in_order")
_CANDIDATES = 48
_NEVER = np.iinfo(np.int64).max


def metric_sampler(space: Space, by_differences: bool = False) -> DensitySampler:
    """Return a sampler of points that are even in proper volume."""
    return DensitySampler(
        space.chart, space.slab, partial(metric_density, space, by_differences=by_differences)
    )


def place_by_density(
    space: Space,
    seeds: Table,
    *,
    stochastic: bool,
    coverage: float,
    n_eff: int,
    entropy: Sequence[int],
    progress: Progress,
    save: Callable[[Outcome], None],
    resume: Outcome | None = None,
) -> Outcome:
    """Return a slab's templates, drawn until they cover the effectualness points.

    `save` gets, after each batch, what `resume` takes to go on from there.
    """
    sampler = metric_sampler(space)
    # The first n_eff points stop the placement. The others only watch, and measure the coverage.
    points = sampler.draw(2 * n_eff, np.random.default_rng([*entropy, 0]))
    signals = space.embed(points)
    allowed = space.problem.allowed_mismatch(space.chart.parameters(points))
    needed = math.ceil(coverage * n_eff - 1e-9)
    fixed = space.whiten_rows(seeds)
    if resume is not None and resume.state is not None:
        bank, live, batch = resume.templates, resume.state["live"], int(resume.state["batch"][0])
        sampler.envelope = resume.state["envelope"].copy()
    else:
        bank, batch = space.starts.completed(space.chart.parameters(points[:0])), 0
        live = _first_cover(space, signals, allowed, fixed) == _NEVER
    earlier = join_whitened([fixed, space.whiten_rows(bank)]) if stochastic else fixed
    while (missing := needed - int((~live[:n_eff]).sum())) > 0:
        batch += 1
        size = int(
            np.clip(row_count(bank) // (1 if stochastic else 2), _SMALLEST_BATCH, _LARGEST_BATCH)
        )
        drawn = sampler.draw(size, np.random.default_rng([*entropy, batch]))
        proposals = space.starts.completed(space.chart.parameters(drawn))
        whitened = space.whiten_rows(proposals)
        if stochastic:
            accepted = _accepted(
                space,
                space.embedded(whitened),
                earlier,
                space.problem.allowed_mismatch(proposals),
            )
            proposals, whitened = take(proposals, accepted), whitened.take(accepted)
            earlier = join_whitened([earlier, whitened])
        first = np.full(len(live), _NEVER)
        first[live] = _first_cover(space, signals.take(live), allowed[live], whitened)
        last = min(np.sort(first[:n_eff])[missing - 1], whitened.rows - 1)
        live = live & (first > last)
        bank = concatenate([bank, take(proposals, slice(last + 1))])
        progress(int((~live[:n_eff]).sum()), needed, row_count(bank))
        save(
            Outcome(
                bank,
                state={
                    "live": live,
                    "batch": np.array([batch]),
                    "envelope": sampler.envelope.copy(),
                },
            )
        )
    scale = space.chart.scale(points)
    return Outcome(
        bank,
        [
            {
                "family": "metric",
                "covered": int((~live[n_eff:]).sum()),
                "points": n_eff,
                "chirp_mass": chirp_mass_at(np.array([scale.max(), scale.min()])).tolist(),
            }
        ],
    )


def _covering(space: Space, points: Embedded, allowed: Column, templates: Whitened) -> Neighbours:
    """Return the templates that cover each point, padded with _NEVER."""
    index = space.index(templates)
    candidates = index.candidates(points, _CANDIDATES)
    candidates = candidates[:, : max((candidates >= 0).sum(axis=1).max(initial=0), 1)]
    mismatch = index.mismatches(points, np.ascontiguousarray(candidates))
    return np.where(mismatch <= allowed[:, None], candidates.astype(np.int64), _NEVER)


def _first_cover(space: Space, points: Embedded, allowed: Column, templates: Whitened) -> Column:
    """Return the first template that covers each point, or _NEVER."""
    return _covering(space, points, allowed, templates).min(axis=1)


def _accepted(space: Space, proposals: Embedded, bank: Whitened, allowed: Column) -> Indices:
    """Return the proposals that neither the bank nor an earlier accepted proposal covers."""
    index = space.index(bank)
    mismatch = index.best(proposals, index.candidates(proposals, 16), allowed)[1]
    rows = np.flatnonzero(mismatch > allowed)
    survivors = proposals.take(rows)
    accepted = np.zeros(len(rows), bool)
    covering = _covering(space, survivors, allowed[rows], survivors.whitened)
    _accept_in_order(covering, accepted)
    return rows[accepted]


# ------------------------------------------------------------
# Monte Carlo measures of a problem under the metric density.

_POINTS_AT_ONCE = 256


def sample_metric_density(problem: Problem, count: int, *, seed: int = 0) -> Table:
    """Return binaries drawn evenly in proper volume, as named columns.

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
    """Return the integral of the root of det g over the region, and its standard error.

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
    """Return the chance that a random template covers a random signal, and its standard error.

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
        embedded, most = space.embed(points), 16
        while (candidates := index.candidates(embedded, most))[:, -1].max() >= 0:
            most *= 4
        mismatch = index.mismatches(embedded, candidates)
        covers = mismatch <= space.problem.allowed_mismatch(space.chart.parameters(points))[:, None]
        per_signal.append(covers.sum(axis=1) / samples)
        per_template += np.bincount(candidates[covers], minlength=samples) / len(signals)
    shares = np.concatenate(per_signal)
    variance = shares.var() / len(shares) + per_template.var() / samples
    return float(shares.mean()), math.sqrt(variance)


def _space(asked: Problem) -> Space:
    problem = PreparedProblem(asked)
    several = not all(map(has_one_harmonic, problem.formulas))
    return space_of(prepare(problem)) if several else HarmonicSpace(problem)
