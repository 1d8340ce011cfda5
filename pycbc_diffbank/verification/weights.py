"""The chance that each template is the loudest, given a signal of some SNR.

This is the model of Fong (2018, PhD thesis, University of Toronto), by simulation. Noise of unit
variance adds to a template's SNR the projection of that noise on it, so near a signal of SNR rho,
template j has rho * match_j + sqrt(2) * noise . offset_j, less a part that all of them share.
A large bank has more templates than there are simulated signals, so `_smoothed` shares the wins out
among neighbours.
"""

import logging
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bank.bank import Bank
from ..core.arrays import Array, Column, Indices, Table
from ..core.errors import InputError
from ..core.files import PathLike
from ..core.parameters import (
    MASSES_AND_SPINS,
    WHOLE_NUMBERS,
    chirp_scale,
    effective_spin,
    parameters_in_use,
    physical_columns,
    take,
)
from ..matching.quadrature import reaches_band
from ..matching.ranking import Neighbourhood, kind_for, neighbourhoods
from ..problem.population import (
    Smoothed,
    drawn_by_weight,
    read_population,
    sample_size,
    with_all_parameters,
)
from ..problem.prepared import PreparedProblem
from ..problem.problem import Problem
from ..request.record import given_or_recorded, record_of
from ..searches.rows import templates_of
from .fresh_signals import detections, seconds_for_rows

log = logging.getLogger(__name__)


THRESHOLD_SNR = 9.0  # of a network, about where a search begins to detect
SNRS = np.array([4.0, 4.5, 5, 5.7, 6.5, 7.5, THRESHOLD_SNR, 10, 12, 15, 19, 25, 35, 55, 100, 300])
_RIVALS = 32
_NOISE_DRAWS = 4
_SOURCES_PER_TEMPLATE = 300
_FEWEST_SOURCES = 50_000
_SOURCES = 2000, 1_500_000  # at least, and at most
_BINS = 256  # of chirp mass, each with as many templates
_MADE_UP_SIGNALS = 4.0  # in each part of the bank, shared between its halves
_CHIRP_STRETCH = 4.0  # The weights change so many times faster with chirp mass than otherwise.
_FLOOR = 1e-4  # of the probability, shared evenly: no template is ruled out


def template_weights(
    bank: Bank,
    problem: Problem | None = None,
    population: Mapping[str, Column] | PathLike | None = None,
    *,
    seed: int = 0,
) -> Column:
    """Return each row's probability of being the loudest, for a signal near the threshold.

    That is a network SNR of 9, in Gaussian noise. They add up to 1, and none is 0. A search gains
    by adding their logarithms to its ranking statistic.

    Parameters
    ----------
    bank, problem
        Templates from any generator, and the noise and band. A bank of ours needs no problem.
    population
        The sources as they occur: columns with an optional `weight`, or a file. By default they are
        those that the bank was made for.
    seed
        The random seed of the simulation.

    Examples
    --------
    >>> sources = {"mass1": np.linspace(5.5, 6, 50), "mass2": np.full(50, 5.5)}
    >>> weights = diffbank.template_weights(bank, problem, sources)
    >>> bool(weights[bank["mchirp"] > 4.5].sum() > 0.95), bool(weights.min() > 0)
    (True, True)
    """
    own = given_or_recorded(problem, bank)
    sources = sources_to_weigh(bank, own, population)
    return template_probabilities(bank, own, sources, seed, np.array([THRESHOLD_SNR]))[0]


def sources_to_weigh(
    bank: Bank, problem: PreparedProblem, population: Any, model: str | None = None
) -> Table:
    """Return the sources of a table or a file, or else those that the bank was made for.

    As in placing, any parameter of the region that they lack is spread evenly. Sources that name
    their own model are left as they are, since it need not take those parameters.
    """
    if not len(bank):
        raise InputError("The bank has no templates to weigh; give another.")
    if population is not None:
        sources = read_population(population, problem.parameters, 0, model)
    elif (record := record_of(bank)) and (recorded := record.sources(problem)):
        sources = recorded
    else:
        raise InputError("The bank was made for no population of yours; give --population.")
    if "approximant" in sources:
        return sources
    return with_all_parameters(problem.whole_chart, sources, _SOURCES[1])


def template_probabilities(
    bank: Bank, problem: PreparedProblem, population: Table, seed: int, snrs: Column = SNRS
) -> Annotated[Array, "snrs templates"]:
    """Return P(template | signal, SNR) at each of the SNRs.

    For early warning, each cutoff's rows get an equal share. They compete only among themselves,
    as a later cutoff is always louder and an earlier one is wanted all the same.
    """
    rng, templates = np.random.default_rng([seed, 2**30]), templates_of(bank, problem)
    usable, record = reaches_band(problem, templates), record_of(bank)
    if not usable.any():
        raise InputError("No template of the bank reaches into the band. Check --f-low.")
    parts = []
    for cutoff in [x for x in (record.cutoffs if record else ()) if x < problem.f_upper]:
        if (own := usable & np.isclose(problem.waveforms.ends(templates), cutoff)).any():
            parts.append((problem.but(f_upper=cutoff), np.flatnonzero(own)))
            usable &= ~own
    parts += [(problem, np.flatnonzero(usable))] if usable.any() else []
    probabilities = np.full((len(snrs), len(bank)), _FLOOR / len(bank))
    for band, rows in parts:
        with threadpool_limits(1):
            some = templates if len(rows) == len(bank) else take(templates, rows)
            wins, noise = _simulated(band, some, population, snrs, rng)
        order = _by_nearness(some)
        for level, counted in zip(probabilities, wins):
            shares = _smoothed(counted[order], noise[:, order])
            level[rows[order]] += (1 - _FLOOR) / len(parts) * shares
    return probabilities


def _simulated(
    problem: PreparedProblem,
    templates: Table,
    population: Table,
    snrs: Column,
    rng: np.random.Generator,
) -> tuple[Annotated[Array, "snrs templates"], Annotated[Array, "2 templates"]]:
    """Return the weight of the signals that each template wins at each SNR.

    Also returns the sums of the weights, and of their squares, of the signals that it matches best.
    """
    sources, scale = detections(problem, population, rng), chirp_scale(templates)
    most = sample_size(seconds_for_rows(problem, sources), *_SOURCES)
    edges = np.quantile(scale, np.linspace(0, 1, _BINS + 1)[1:-1])
    count = min(max(_SOURCES_PER_TEMPLATE * len(scale), _FEWEST_SOURCES), most)
    signals, weights = _fresh_signals(sources, edges, count, rng)
    in_band = reaches_band(problem, signals)
    signals, weights = take(signals, in_band), weights[in_band]
    wins, sums, done = np.zeros((len(snrs), len(scale)), np.float32), np.zeros((2, len(scale))), 0
    kind = kind_for(problem, templates, signals)
    for found in neighbourhoods(kind, problem, templates, signals, _RIVALS):
        # A source that the bank matches poorly is seen in a smaller volume.
        seen = weights[found.signals] * found.matches[:, 0] ** 3
        for level, winners in zip(wins, _winners(found, snrs, rng)):
            np.add.at(level, winners, (seen[:, None] / _NOISE_DRAWS).astype(np.float32))
        for total, values in zip(sums, (seen, seen**2)):
            np.add.at(total, found.templates[:, 0], values)
        done += len(found.signals)
        log.info("%d%% of the signals are simulated.", 100 * done // len(weights))
    if not wins.any():
        raise InputError(
            "The bank recovers no source of the population. Check that they share masses."
        )
    return wins, sums


def _by_nearness(templates: Table) -> Indices:
    """Return the rows in the order of a k-d tree: each half of a run lies on one side of it."""
    from scipy.spatial import cKDTree

    mass1, mass2 = templates["mass1"], templates["mass2"]
    further = [x for x in parameters_in_use(templates) if x not in (*MASSES_AND_SPINS, "f_ref")]
    columns = [chirp_scale(templates), mass2 / mass1, effective_spin(templates)]
    columns += [templates[name] for name in further]
    ranks = np.column_stack([np.searchsorted(np.sort(x), x) for x in columns]).astype(float)
    ranks[:, 0] *= _CHIRP_STRETCH
    return cKDTree(ranks, leafsize=4, compact_nodes=False).indices


def _smoothed(wins: Column, sums: Annotated[Array, "2 templates"]) -> Column:
    """Return each template's share of the wins, evened out wherever they are too few to tell.

    The rows are halved again and again. Each half gets its own wins and those of a few made-up
    signals, so a part with many wins keeps them and one with few divides them by its templates.
    That is the mean of a Polya tree (Lavine, Ann. Stat. 20, 1222, 1992).
    """
    edges, shares = np.array([0, len(wins)]), np.ones(1)
    worth = np.ones(1)  # of one signal in each part
    while len(shares) < len(wins):
        sizes, (total, squares) = np.diff(edges), np.add.reduceat(sums, edges[:-1], axis=1)
        worth = np.divide(squares, total, out=worth, where=squares > 0)
        edges = np.union1d(edges, edges[:-1] + sizes // 2)
        parent = np.repeat(np.arange(len(sizes)), np.minimum(sizes, 2))
        made_up = _MADE_UP_SIGNALS * worth[parent] * np.diff(edges) / sizes[parent]
        halves = np.add.reduceat(wins, edges[:-1], dtype=float) + made_up
        shares, worth = shares[parent] * halves / np.bincount(parent, halves)[parent], worth[parent]
    return shares


def _fresh_signals(
    sources: Table, edges: Column, count: int, rng: np.random.Generator
) -> tuple[Table, Column]:
    """Return signals like the sources, and their weights. Half go by where the templates are, which
    gives the many light ones enough to tell their small chances."""
    weight, bins = (
        sources["weight"] / sources["weight"].sum(),
        np.searchsorted(edges, chirp_scale(sources)),
    )
    even = weight / np.bincount(bins, weight)[bins]
    chances = (weight + even / even.sum()) / 2
    rows = np.sort(drawn_by_weight(chances, count, rng))
    names = [
        name for name in physical_columns(sources) if name not in (*WHOLE_NUMBERS, "taper", "f_ref")
    ]
    sample = np.column_stack([sources[name] for name in names])
    kinds = np.unique(sources["approximant"], return_inverse=True)[1]
    drawn = np.clip(Smoothed(sample, kinds).near(rows, rng), sample.min(axis=0), sample.max(axis=0))
    signals = take({name: sources[name] for name in sources if name not in names}, rows) | dict(
        zip(names, drawn.T)
    )
    for body in "12":  # blurring must not take a spin past its largest
        parts = [name for name in names if name.startswith("spin" + body)]
        largest = np.sqrt(sum(sources[name] ** 2 for name in parts)).max()
        excess = np.maximum(np.sqrt(sum(signals[name] ** 2 for name in parts)) / (largest or 1), 1)
        signals |= {name: signals[name] / excess for name in parts}
    return signals, (weight / chances)[rows]


def _winners(
    found: Neighbourhood, snrs: Column, rng: np.random.Generator
) -> Iterator[Annotated[Array, "signals noise_draws"]]:
    """Yield, for each SNR, the template that is loudest for each signal in each draw of noise."""
    offsets, matches = found.offsets(), found.matches.astype(np.float32)
    # Distances in the embedding grow without bound, and true ones do not.
    lengths = np.sqrt(2 * (1 - matches) / np.maximum((offsets**2).sum(axis=2), 1e-12))
    noise = rng.standard_normal((len(offsets), _NOISE_DRAWS, offsets.shape[2]), np.float32)
    gains = noise @ offsets.transpose(0, 2, 1) * np.minimum(lengths, 2)[:, None]
    gains[np.broadcast_to((found.templates < 0)[:, None], gains.shape)] = -np.inf
    for snr in snrs.astype(np.float32):
        ranks = (gains + snr * matches[:, None]).argmax(axis=2)
        yield np.take_along_axis(found.templates, ranks, axis=1)
