"""A noise spectrum, and what a match needs of it.

A `Spectrum` is the user's table, over any range. `sensitivity_in_band` checks it against a band and
bins it into a `Sensitivity`, which is the weight of every inner product. `below_roll_off` finds
where a measured spectrum stops describing noise.
"""

import hashlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ..core.arrays import Array, Frequencies
from ..core.errors import InputError

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# A noise spectrum, and its checks against a frequency band.

_FINE_BINS_PER_HZ = 32
_BINS_BELOW_BAND = 32  # as many again would fit below f_low, however low that is
_LEAST_BINS = 4096
_MOST_BINS = 2**19
_OUTLINE_ROWS = 600
DYN_RANGE_FAC = 5.9029581035870565e20  # pycbc.DYN_RANGE_FAC
# Where the quietest part of a real detector's curve lies, by kind of file.
_PLAUSIBLE = {"a PSD": (1e-56, 1e-33), "an ASD": (1e-28, 3e-17)}


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A one-sided power spectral density in 1/Hz at ascending frequencies in Hz.

    It is interpolated linearly in the logarithms, as PyCBC does. Infinity means that there is no
    sensitivity; zero and NaN are allowed only outside the band in use. A PSD that is a PyCBC
    `FrequencySeries` serves wherever a `Spectrum` does.

    Examples
    --------
    >>> own = diffbank.Spectrum(np.array([10.0, 1000.0]), np.array([1e-44, 1e-48]))
    >>> print(f"{own(np.array([100.0]))[0]:.0e}")
    1e-46
    """

    frequencies: Frequencies
    psd: Frequencies
    name: str = "the spectrum"

    def __post_init__(self) -> None:
        f, psd = np.asarray(self.frequencies, float), np.asarray(self.psd, float)
        if f.ndim != 1 or f.shape != psd.shape or len(f[f > 0]) < 2:
            raise InputError(
                f"{self.name} needs at least two positive frequencies, and one value for each."
            )
        if not (np.isfinite(f).all() and (np.diff(f) > 0).all()):
            raise InputError(
                f"The frequencies of {self.name} must be finite and strictly "
                "ascending; sort them and drop repeats."
            )
        if psd[-1] == 0 < psd[-2]:  # pycbc.psd never fills its last bin
            psd = np.append(psd[:-1], psd[-2])
        object.__setattr__(self, "frequencies", f[f > 0])
        object.__setattr__(self, "psd", psd[f > 0])

    def __call__(self, frequencies: Frequencies) -> Frequencies:
        """Return the PSD at any frequencies; infinite where the table has no usable value."""
        usable = np.isfinite(self.psd) & (self.psd > 0)
        table, wanted = np.log(self.frequencies), np.log(np.maximum(frequencies, 1e-300))
        known = np.interp(wanted, table, usable, left=0, right=0) > 1 - 1e-9
        values = np.exp(np.interp(wanted, table, np.log(np.where(usable, self.psd, 1.0))))
        return np.where(known, values, np.inf)


def as_spectrum(given: Any) -> Spectrum:
    """Return a `Spectrum` of one, or of a PSD that is a PyCBC `FrequencySeries`."""
    if isinstance(given, Spectrum):
        return given
    if not (hasattr(given, "sample_frequencies") and np.isrealobj(psd := given.numpy())):
        raise InputError(
            f"A {type(given).__name__} is no spectrum. Give a Spectrum, or a PSD as a real "
            "FrequencySeries of PyCBC's."
        )
    psd = in_strain_units(psd.astype(float), name := "the FrequencySeries", False)
    return Spectrum(given.sample_frequencies.numpy(), psd, name)


def in_strain_units(values: Frequencies, name: str, asd: bool) -> Frequencies:
    """Return a PSD, or an `asd`, without any scaling of PyCBC's. Other values are refused."""
    usable = values[np.isfinite(values) & (values > 0)]
    if not len(usable):
        raise InputError(
            f"{name} has no positive, finite value. Is it a logarithm? Give the spectrum itself."
        )
    quiet = np.quantile(usable, 0.1)
    given, other = ("an ASD", "a PSD") if asd else ("a PSD", "an ASD")
    scaling = {"an ASD": DYN_RANGE_FAC, "a PSD": DYN_RANGE_FAC**2}
    if _PLAUSIBLE[given][0] <= quiet <= _PLAUSIBLE[given][1]:
        return values
    # Scaled by PyCBC, the PSDs of today's detectors lie below 1e-3 and their ASDs above.
    scaled_kind = "an ASD" if quiet > 1e-3 else "a PSD"
    if 1e-12 < quiet < 10 and scaled_kind == given:
        log.warning("%s is scaled by PyCBC's dynamic-range factor; undoing that.", name)
        return values / scaling[given]
    if _PLAUSIBLE[other][0] <= quiet <= _PLAUSIBLE[other][1] or 1e-12 < quiet < 10:
        scaled = " scaled by PyCBC's dynamic-range factor" if quiet > 1e-12 else ""
        raise InputError(
            f"{name} is given as {given}, but its values, near {quiet:.1e}, are those "
            f"of {other}{scaled}. Give it as {'--psd' if asd else '--asd'}-file, or "
            "rescale it to strain."
        )
    raise InputError(
        f"The values of {name}, near {quiet:.1e}, are not those of {given} of strain. "
        "Convert it: a PSD is near 1e-46 per Hz, an ASD near 1e-23."
    )


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """1/PSD in equal bins across a band, scaled so that the spectrum's units do not matter."""

    edges: Annotated[Array, "frequencies+1"]
    inverse_psd: Frequencies

    @property
    def centres(self) -> Frequencies:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def weights(self, f: Frequencies) -> Frequencies:
        """Return the weights of a sum over any ascending frequencies that stands for the
        noise-weighted integral. What it multiplies is taken to be an inspiral's power times a
        broken line.
        """
        place = np.interp(self.centres, f, np.arange(len(f)))
        below = np.minimum(place.astype(int), len(f) - 2)
        measure, part = self.inverse_psd * (self.centres / f[0]) ** (-7 / 3), place - below
        total = np.bincount(below, measure * (1 - part), len(f)) + np.bincount(
            below + 1, measure * part, len(f)
        )
        return total * (f / f[0]) ** (7 / 3)

    @property
    def digest(self) -> str:
        """A hash that tells one spectrum in one band from another."""
        return hashlib.sha256(
            self.edges[[0, -1]].tobytes() + self.inverse_psd.astype("<f4").tobytes()
        ).hexdigest()


def sensitivity_in_band(spectrum: Spectrum, f_low: float, f_upper: float) -> Sensitivity:
    """Return 1/PSD in equal bins from `f_low` to `f_upper`, relative to its largest value."""
    check_band(spectrum, f_low, f_upper)
    per_hz = max(_FINE_BINS_PER_HZ, _BINS_BELOW_BAND / f_low)
    bins = int(np.clip(round((f_upper - f_low) * per_hz), _LEAST_BINS, _MOST_BINS))
    edges = np.linspace(f_low, f_upper, bins + 1)
    inverse = 1 / spectrum((edges[1:] + edges[:-1]) / 2)
    if np.count_nonzero(inverse) < bins / 100:
        raise InputError(
            f"{spectrum.name} is infinite over nearly all of {f_low:g} to "
            f"{f_upper:g} Hz. Choose a band in which it has sensitivity."
        )
    # Single precision hides the last-digit differences between two spellings of one spectrum.
    return Sensitivity(edges, (inverse / inverse.max()).astype(np.float32).astype(float))


def usable_range(spectrum: Spectrum) -> tuple[float, float]:
    """Return the first and last frequency with a positive value (infinity included)."""
    f = spectrum.frequencies[spectrum.psd > 0]
    if not len(f):
        raise InputError(f"{spectrum.name} has no positive value. Is it a logarithm, or empty?")
    return float(f[0]), float(f[-1])


def rows_for_band(spectrum: Spectrum, f_low: float, f_upper: float) -> slice:
    """Return the rows that interpolation within the band reads."""
    return slice(
        max(int(np.searchsorted(spectrum.frequencies, f_low, "right")) - 1, 0),
        int(np.searchsorted(spectrum.frequencies, f_upper)) + 1,
    )


def outlined(spectrum: Spectrum, f_low: float, f_upper: float) -> Spectrum:
    """Return the spectrum with all its rows in the band, and only an outline of the rest.

    The outline is good for weighing what lies outside the band, and not for matching there.
    """
    f, usable = spectrum.frequencies, np.flatnonzero(spectrum.psd > 0)
    places = np.searchsorted(f[usable], np.geomspace(*usable_range(spectrum), _OUTLINE_ROWS))
    in_band = np.arange(len(f))[rows_for_band(spectrum, f_low, f_upper)]
    rows = np.union1d(usable.take(places, mode="clip"), in_band)
    return Spectrum(f[rows], spectrum.psd[rows], spectrum.name)


def check_band(spectrum: Spectrum, f_low: float, f_upper: float) -> None:
    """Refuse a spectrum that does not span the band, or is zero, negative or NaN within it."""
    first, last = usable_range(spectrum)
    if first > f_low * (1 + 1e-9) or last < f_upper * (1 - 1e-9):
        raise InputError(
            f"{spectrum.name} spans {first:g} to {last:g} Hz, which does not cover the band "
            f"{f_low:g} to {f_upper:g} Hz. Narrow the band, or use a wider spectrum."
        )
    f, rows = spectrum.frequencies, rows_for_band(spectrum, f_low, f_upper)
    bad = np.flatnonzero(~(spectrum.psd[rows] > 0))
    if len(bad):
        raise InputError(
            f"{spectrum.name} is {spectrum.psd[rows][bad[0]]:g} at {f[rows][bad[0]]:g} Hz, inside "
            "the band. Remove such rows, or write inf there to mark a notch."
        )


def harmonic_mean(spectra: Sequence[Spectrum]) -> Spectrum:
    """Return the spectrum that a search uses for a network, over the frequencies that all share.

    Examples
    --------
    >>> network = diffbank.harmonic_mean([spectrum, diffbank.model_spectrum("AdvVirgo")])
    """
    if len(spectra := [*map(as_spectrum, spectra)]) == 1:
        return spectra[0]
    ranges = np.array([usable_range(spectrum) for spectrum in spectra])
    f = np.unique(np.concatenate([spectrum.frequencies for spectrum in spectra]))
    f = f[(f >= ranges[:, 0].max()) & (f <= ranges[:, 1].min())]
    total = sum(1 / spectrum(f) for spectrum in spectra)
    with np.errstate(divide="ignore"):
        psd = np.divide(len(spectra), total)
    for spectrum in spectra:  # a damaged row stays damaged, for check_band to report
        psd[np.isin(f, spectrum.frequencies[~(spectrum.psd > 0)])] = np.nan
    return Spectrum(f, psd, "the harmonic mean of " + " and ".join(s.name for s in spectra))


# ------------------------------------------------------------
# Noticing where a measured spectrum falls with its anti-aliasing filter, and not the noise.

_BINS_PER_E_FOLD = 50
_WITHIN = 20  # bins, which is a factor of 1.5 in frequency
_FALL = 5.0  # no detector's PSD falls so much so quickly once it is rising
# Of the spectrum's last frequency. High-passed data are level below their seismic wall, which then
# looks like a roll-off but for its place.
_LOWEST_SHARE = 0.1


def roll_off_frequency(spectrum: Spectrum) -> float | None:
    """Return the frequency in Hz above which the PSD falls steeply for good; None if
    it never does.
    """
    usable = np.isfinite(spectrum.psd) & (spectrum.psd > 0)
    f, psd = spectrum.frequencies[usable], spectrum.psd[usable]
    if len(f) < 2 * _WITHIN:
        return None
    starts = np.unique(np.floor(np.log(f / f[-1]) * _BINS_PER_E_FOLD), return_index=True)[1]
    level = np.array([np.median(part) for part in np.split(psd, starts[1:])])
    # Unlike the far side of a line or of the seismic wall, a roll-off never comes back up.
    highest_after = np.maximum.accumulate(level[::-1])[::-1]
    for fallen in range(_WITHIN + 1, len(level)):
        before = level[fallen - _WITHIN : fallen]
        plateau = np.quantile(before, 0.4)
        risen = level[: fallen - _WITHIN].min() < plateau
        high = f[starts[fallen]] > _LOWEST_SHARE * f[-1]
        if highest_after[fallen] < plateau / _FALL and risen and high:
            return float(f[starts[fallen - _WITHIN + np.flatnonzero(before >= 0.9 * plateau)[-1]]])
    return None


def below_roll_off(spectrum: Spectrum, f_low: float, f_upper: float, is_given: bool) -> float:
    """Return the band's end in Hz: below any roll-off, unless the user has given it."""
    start = roll_off_frequency(spectrum)
    if start is None or not 1.5 * f_low < start < f_upper / 1.01:
        return f_upper
    digit = 10.0 ** (math.floor(math.log10(start)) - 1)
    log.warning(
        "%s falls steeply above %.4g Hz, as at an anti-aliasing filter, which reads as superb "
        "sensitivity. %s %g.",
        spectrum.name,
        start,
        "Use --f-upper" if is_given else "So the band ends as with --f-upper",
        end := start // digit * digit,
    )
    return f_upper if is_given else end
