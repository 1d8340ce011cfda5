"""The filter that GstLAL and SGNL make of a row, in templates_workspace.make_whitened_template.

They whiten LALSuite's waveform, taper the top tenth of the band, and keep what lies before time
zero under a Tukey window. A model with a merger is first shifted to end before that. An inspiral is
not, so it loses its last cycles.
"""

import numpy as np
import scipy.fft

from ..arrays import Frequencies
from ..errors import InputError
from ..parameters import chirp_times, describe, symmetric_mass_ratio
from ..problem.gstlal import INSPIRALS, UNTAPERED
from ..waveforms.runtime import captured_stderr
from .waveforms import Row, lal_arguments, padded

_TAPERED_SAMPLES = 16  # of tukeywindow(samps=32), at the end


def filtered(
    row: Row, step: float, f_final: float, rate: float, root_weight: Frequencies
) -> Frequencies:
    """At multiples of the step from zero, with the whitening by `root_weight` undone."""
    import lal
    import lalsimulation

    row = row | {"approximant": row["approximant"].replace("SPAtmplt", "TaylorF2"), "f_ref": 0.0}
    with captured_stderr():
        try:
            made = lalsimulation.SimInspiralFD(*lal_arguments(row, step, f_final))[0]
        except RuntimeError:
            raise InputError(
                f"GstLAL cannot generate {row['approximant']} at {describe(row)} up to "
                f"{f_final:g} Hz. Raise --f-upper, or choose a model that holds there."
            ) from None
    f = step * np.arange(len(root_weight))
    into_taper = np.clip((2 * f / rate - UNTAPERED) / (1 - UNTAPERED), 0, 1)
    strain = padded(made.data.data, len(f)) * np.cos(np.pi / 2 * into_taper) ** 2
    if row["approximant"] not in INSPIRALS:
        return strain
    masses, late = (row["mass1"] * lal.MSUN_SI, row["mass2"] * lal.MSUN_SI), 1.0
    if rate > 2 * f_final:  # early warning: it is the time of the last frequency that becomes zero
        left = _time_left(row, f_final)
        strain = strain * np.exp(-2j * np.pi * f * left)
    else:  # on a coarse grid the early inspiral would wrap around into the times that are cut
        start = lalsimulation.SimInspiralChirpStartFrequencyBound(0.25 / step, *masses)
        late = np.sin(np.pi / 2 * np.clip(5 * (f / start - 1), 0, 1)) ** 2
    size = round(rate / step)
    samples = scipy.fft.fftfreq(size, 1 / size)  # from time zero
    window = np.sin(np.pi / 2 * np.clip(-(samples + 1) / _TAPERED_SAMPLES, 0, 1)) ** 2
    lost = scipy.fft.fft(scipy.fft.ifft(strain * late * root_weight, size) * (1 - window))
    return strain - lost[: len(strain)] / np.where(root_weight > 0, root_weight, np.inf)


def _time_left(row: Row, f: float) -> float:
    """As spawaveform.chirptime has it: without a factor pi at 2.5PN, and without 1/378 at 3.5PN."""
    import lal
    from lalsimulation import SimInspiralTaylorF2ReducedSpinChirpTime as chirp_time

    mass1, mass2 = row["mass1"], row["mass2"]
    spin = (mass1 * row.get("spin1z", 0) + mass2 * row.get("spin2z", 0)) / (mass1 + mass2)
    eta, v = symmetric_mass_ratio(mass1, mass2), np.cbrt(np.pi * (mass1 + mass2) * lal.MTSUN_SI * f)
    excess = 7729 / 252 * (np.pi - 1) * v**5 + 14809 * 377 / 378 * np.pi * eta**2 * v**7
    true = chirp_time(f, mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI, spin, 7)
    return true + excess * chirp_times(mass1, mass2, f)[0]
