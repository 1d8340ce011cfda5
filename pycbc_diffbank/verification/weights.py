"""The chance that each template is the loudest, given a signal of some SNR.

This is the model of Fong (2018, PhD thesis, University of Toronto), by simulation. Noise of unit
variance adds to a template's SNR the projection of that noise on it, so near a signal of SNR rho,
template j has rho * match_j + sqrt(2) * noise . offset_j, less a part that all of them share.
"""

import logging
from typing import Annotated

import numpy as np

from ..bank.bank import Bank
from ..core.arrays import Array, Column, Table
from ..core.errors import InputError
from ..core.parameters import WHOLE_NUMBERS, chirp_scale, physical_columns, take
from ..matching.quadrature import reaches_band
from ..matching.ranking import Neighbourhood, kind_for, neighbourhoods
from ..problem.population import Smoothed, drawn_by_weight, sample_size
from ..problem.prepared import PreparedProblem
from ..searches.rows import templates_of
from .fresh_signals import detections, seconds_for_rows

log = logging.getLogger(__name__)


SNRS = np.array([4.0, 4.5, 5, 5.7, 6.5, 7.5, 8.7, 10, 12, 15, 19, 25, 35, 55, 100, 300])
_RIVALS = 32
_NOISE_DRAWS = 4
_SOURCES_PER_TEMPLATE = 300
_FEWEST_SOURCES = 200_000
_SOURCES = 2000, 1_500_000  # at least, and at most
_TEMPLATES_PER_BIN = 100
_PRIOR_WINS = 0.5  # given to every template, so that chance leaves none at zero
_FLOOR = 1e-4  # of the probability, shared evenly: no template is ruled out


def template_probabilities(
    bank: Bank, problem: PreparedProblem, population: Table, seed: int
) -> Annotated[Array, "snrs templates"]:
    """Return P(template | signal, SNR) at each of `SNRS`."""
    rng, templates = np.random.default_rng([seed, 2**30]), templates_of(bank, problem)
    usable = np.flatnonzero(reaches_band(problem, templates))
    sources = detections(problem, population, rng)
    if not len(usable):
        raise InputError("No template of the bank reaches into the band. Check --f-low.")
    templates = take(templates, usable)
    most = sample_size(seconds_for_rows(problem, sources), *_SOURCES)
    scale = chirp_scale(templates)
    edges = np.quantile(scale, np.linspace(0, 1, len(scale) // _TEMPLATES_PER_BIN + 2)[1:-1])
    count = min(max(_SOURCES_PER_TEMPLATE * len(scale), _FEWEST_SOURCES), most)
    signals, weights = _fresh_signals(sources, edges, count, rng)
    in_band = reaches_band(problem, signals)
    signals, weights = take(signals, in_band), weights[in_band]
    wins, done = np.zeros((len(SNRS), len(scale))), 0
    kind = kind_for(problem, templates, signals)
    for found in neighbourhoods(kind, problem, templates, signals, _RIVALS):
        _count_wins(found, weights[found.signals], wins, rng)
        done += len(found.signals)
        log.info("%d%% of the signals are simulated.", 100 * done // len(weights))
    if not wins.any():
        raise InputError(
            "The bank recovers no source of the population. Check that they share masses."
        )
    # One win is worth about the weight of a signal of like chirp mass.
    bins, of_signals = np.searchsorted(edges, scale), np.searchsorted(edges, chirp_scale(signals))
    worth = np.bincount(bins, wins[-1], len(edges) + 1) / np.maximum(
        np.bincount(of_signals, minlength=len(edges) + 1),
        np.bincount(bins, minlength=len(edges) + 1),
    )
    wins += _PRIOR_WINS / _NOISE_DRAWS * worth[bins]
    probabilities = np.full((len(SNRS), len(bank)), _FLOOR / len(bank))
    probabilities[:, usable] += (1 - _FLOOR) * wins / wins.sum(axis=1, keepdims=True)
    return probabilities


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


def _count_wins(
    found: Neighbourhood,
    weights: Column,
    wins: Annotated[Array, "snrs templates"],
    rng: np.random.Generator,
) -> None:
    """Add to `wins`, at each SNR, each signal's weight for the template that is loudest in
    simulated noise.
    """
    offsets, matches = found.offsets(), found.matches.astype(np.float32)
    # Distances in the embedding grow without bound, and true ones do not.
    lengths = np.sqrt(2 * (1 - matches) / np.maximum((offsets**2).sum(axis=2), 1e-12))
    noise = rng.standard_normal((len(offsets), _NOISE_DRAWS, offsets.shape[2]), np.float32)
    gains = noise @ offsets.transpose(0, 2, 1) * np.minimum(lengths, 2)[:, None]
    gains[np.broadcast_to((found.templates < 0)[:, None], gains.shape)] = -np.inf
    # A source that the bank matches poorly is seen in a smaller volume.
    seen = np.repeat(weights * found.matches[:, 0] ** 3 / _NOISE_DRAWS, _NOISE_DRAWS)
    for level, snr in zip(wins, SNRS.astype(np.float32)):
        winners = np.take_along_axis(
            found.templates, (gains + snr * matches[:, None]).argmax(axis=2), axis=1
        )
        level += np.bincount(np.maximum(winners, 0).ravel(), seen, len(level))
