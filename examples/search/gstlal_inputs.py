"""gstlal_inputs.py PSD.xml.gz START END MERGER MASS1 MASS2: simulated data for gstlal_inspiral.

Writes Gaussian noise with one signal in it as frame files, their list frames.cache, and slides.xml.
It runs on GstLAL's own Python.
"""

import sys
from pathlib import Path

import lal
import lal.series
import lalframe
import lalsimulation
import numpy as np
from ligo.lw import ligolw, lsctables, utils
from ligo.lw.utils import process, time_slide

RATE, MEGAPARSECS = 2048, 400


def signal_in(detector, merger, mass1, mass2):
    """A face-on binary without spins, above Hanford."""
    plus, cross = lalsimulation.SimInspiralTD(
        *(mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI, *[0.0] * 6, MEGAPARSECS * 1e6 * lal.PC_SI),
        *(*[0.0] * 5, 1 / RATE, 25.0, 25.0, None, lalsimulation.TaylorF2),
    )
    plus.epoch = cross.epoch = plus.epoch + merger
    site = lal.cached_detector_by_prefix["H1"].frDetector
    right_ascension = lal.GreenwichMeanSiderealTime(merger) + site.vertexLongitudeRadians
    sky = right_ascension, site.vertexLatitudeRadians, 0.0
    return lalsimulation.SimDetectorStrainREAL8TimeSeries(
        plus, cross, *sky, lal.cached_detector_by_prefix[detector]
    )


def noise_in(detector, psd, start, seconds, rng):
    f = np.fft.rfftfreq(seconds * RATE, 1 / RATE)
    power = np.interp(f, psd.f0 + psd.deltaF * np.arange(psd.data.length), psd.data.data) * (f > 12)
    series = lal.CreateREAL8TimeSeries(
        f"{detector}:FAKE", start, 0, 1 / RATE, lal.StrainUnit, seconds * RATE
    )
    white = np.fft.rfft(rng.standard_normal(seconds * RATE))
    series.data.data = np.fft.irfft(white * np.sqrt(power * RATE / 2))
    return series


def write_slides(detectors):
    document = ligolw.Document()
    document.appendChild(ligolw.LIGO_LW()).appendChild(lsctables.New(lsctables.TimeSlideTable))
    row = process.register_to_xmldoc(document, "gstlal_inputs", {})
    time_slide.get_time_slide_id(document, dict.fromkeys(detectors, 0.0), create_new=row)
    utils.write_filename(document, "slides.xml")


start, end, merger = map(int, sys.argv[2:5])
document = utils.load_filename(sys.argv[1], contenthandler=lal.series.PSDContentHandler)
spectra, rng, entries = lal.series.read_psd_xmldoc(document), np.random.default_rng(0), []
for detector in ("H1", "L1"):
    strain = noise_in(detector, spectra[detector], start, end - start, rng)
    lal.AddREAL8TimeSeries(strain, signal_in(detector, merger, *map(float, sys.argv[5:])))
    frame = lalframe.FrameNew(start, end - start, "simulated", 0, 0, 0)
    lalframe.FrameAddREAL8TimeSeriesProcData(frame, strain)
    fields = [
        detector[0],
        f"{detector}_FAKE",
        str(start),
        str(end - start),
    ]  # GstLAL looks for these
    path = Path("-".join(fields) + ".gwf").absolute()
    lalframe.FrameWrite(frame, str(path))
    entries.append(" ".join([*fields, path.as_uri()]) + "\n")
Path("frames.cache").write_text("".join(entries))
write_slides(["H1", "L1"])
