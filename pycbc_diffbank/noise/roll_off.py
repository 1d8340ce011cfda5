"""Noticing where a measured spectrum falls with its anti-aliasing filter, and not the noise."""

import logging
import math

import numpy as np

from .spectrum import Spectrum

_BINS_PER_E_FOLD = 50
_WITHIN = 20  # bins, which is a factor of 1.5 in frequency
_FALL = 5.0  # no detector's PSD falls so much so quickly once it is rising
# Of the spectrum's last frequency. High-passed data are level below their seismic wall, which then
# looks like a roll-off but for its place.
_LOWEST_SHARE = 0.1

log = logging.getLogger(__name__)


def roll_off_frequency(spectrum: Spectrum) -> float | None:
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
