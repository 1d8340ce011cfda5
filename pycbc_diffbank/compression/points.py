"""The fewest points between which a waveform's amplitude and phase may be taken as linear.

Over a step h, a phase of curvature c is off by a mean square of c^2 h^4 / 720, once the stored
values are shifted to centre the error. So the density of points goes as (w c^2)^(1/5), where w is
the signal's weight. Steps whose measured error is still too large are then halved.

PyCBC 2.11 leaves one frequency empty at each point that is off the search's own grid. So every
point goes to a nearby multiple of a power of two, which is as large as its step allows.
"""

import math

import numpy as np

from ..arrays import Frequencies, Indices
from ..io.stored_waveforms import StoredWaveform
from ..noise.spectrum import Sensitivity
from .sampling import Sampled

_AIM = 0.55  # of the tolerance; rounded points do worse, and most should need no second try
_ACCEPTED = 0.95  # of the tolerance; a search's own grid measures a little differently
_HALVINGS = 24
# Where the detector is deaf a waveform still gets points, by this share of the usual weight: the
# search's spectrum will not be quite the one that is given.
_LEAST_WEIGHT = 1e-3


class Weights:
    """The integral of 1 / PSD over the cell of each sample."""

    def __init__(self, sensitivity: Sensitivity) -> None:
        self._edges = sensitivity.edges
        self._integral = np.append(0, np.cumsum(sensitivity.inverse_psd))
        self._integral /= self._integral[-1]

    def __call__(self, f: Frequencies) -> Frequencies:
        edges = np.concatenate([f[:1], (f[1:] + f[:-1]) / 2, f[-1:]])
        return np.diff(np.interp(edges, self._edges, self._integral))


def fewest_points(
    true: Sampled, weights: Frequencies, tolerance: float, kind: type, finest: float
) -> StoredWaveform:
    """In floats of that `kind`, at multiples of the `finest` step. Its mismatch is over the
    tolerance if the samples are too few for it, or that step is too wide."""
    f, amplitude, phase = true
    if not (total := amplitude**2 @ weights):
        weights, total = np.ones(len(f)), amplitude @ amplitude
    weights = weights / total
    centre = (weights * amplitude**2) @ phase  # Small numbers are rounded least.
    phase = phase - math.tau * round(centre / math.tau)
    wanted = _by_curvature(true, weights, tolerance)
    steps = np.minimum(np.diff(wanted)[1:], np.diff(wanted)[:-1])
    points = np.union1d([0, len(f) - 1], _rounded(f, wanted[1:-1], steps / 3, finest))
    # The points are every other sample at most, so Simpson's rule measures the error between them.
    is_between = (np.arange(len(f)) + points[len(points) // 2]) % 2
    weights = weights * (1 + is_between)
    weights /= amplitude**2 @ weights
    for _ in range(_HALVINGS):
        parts = f[points], amplitude[points], _centred(f, phase, points)
        stored: list[Frequencies] = [part.astype(kind) for part in parts]
        size, angle = (np.interp(f, parts[0], part) for part in stored[1:])
        error = (angle - phase).astype(np.float32)
        product, cosine = weights * size * amplitude, np.cos(error)
        overlap = math.hypot(product @ cosine, product @ np.sin(error))
        mismatch = max(1 - overlap / math.sqrt(weights @ size**2), 0.0)
        if mismatch <= _ACCEPTED * tolerance:
            break
        lost = weights * (size - amplitude) ** 2 / 2 + product * (1 - cosine)
        lost = (
            np.add.reduceat(lost, points[:-1])
            * (np.diff(points) > 3)
            * (np.diff(f[points]) > finest)
        )
        order = np.argsort(-lost)
        worst = order[: 1 + np.searchsorted(np.cumsum(lost[order]), mismatch - 0.8 * tolerance)]
        if not len(worst := worst[lost[worst] > 0]):
            break
        low, high = f[points[worst]], f[points[worst + 1]]
        points = np.union1d(points, _rounded(f, (low + high) / 2, (high - low) / 2, finest))
    # Chords lie on one side of a curved amplitude, which would bias a trigger's distance.
    stored[1] /= kind(math.sqrt(weights @ size**2))
    return StoredWaveform(stored[0], stored[1], stored[2], mismatch, tolerance)


def _rounded(f: Frequencies, wanted: Frequencies, leeway: Frequencies, finest: float) -> Indices:
    """The samples at the nearest multiples of the largest powers of two within the `leeway`."""
    sampling = np.diff(f).take(np.searchsorted(f, wanted) - 1, mode="clip")
    unit = np.maximum(2.0 ** np.floor(np.log2(np.maximum(leeway, 2 * sampling))), finest)
    return np.minimum(np.searchsorted(f, np.rint(wanted / unit) * unit), len(f) - 1)


def _by_curvature(true: Sampled, weights: Frequencies, tolerance: float) -> Frequencies:
    f, amplitude, phase = (part[::2] for part in true)
    if len(f) < 3:
        return true.f[[0, -1]]
    steps = np.diff(f)
    widths = (steps[1:] + steps[:-1]) / 2
    bend, turn = (np.diff(np.diff(part) / steps) / widths for part in (amplitude, phase))
    weight = (weights[:-1] + weights[1:])[2::2][: len(widths)] / widths
    weight += _LEAST_WEIGHT * weight.max()
    share = (weight * (bend**2 + (amplitude[1:-1] * turn) ** 2) / 720).astype(np.float32) ** 0.2
    progress = np.cumsum(share * widths)
    count = progress[-1] * (progress[-1] / (2 * _AIM * tolerance)) ** 0.25
    inner = np.linspace(0, progress[-1], math.ceil(count) + 1)[1:-1]
    return np.concatenate(
        [true.f[:1], np.interp(inner, progress, f[1:-1] + steps[1:] / 2), true.f[-1:]]
    )


def _centred(f: Frequencies, phase: Frequencies, points: Indices) -> Frequencies:
    """A chord lies on one side of its arc, by two thirds of its sag in the mean."""
    middles, ends = (points[1:] + points[:-1]) // 2, phase[points]
    sag = np.interp(f[middles], f[points], ends) - phase[middles]
    before, after = sag[:-1], sag[1:]
    # The harmonic mean follows the lesser sag. At a kink, where the two disagree, it is zero.
    ends[1:-1] -= 4 / 3 * np.maximum(before * after, 0) / (before + after + 1e-300)
    return ends
