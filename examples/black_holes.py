"""Write a population of black-hole binaries with redshifts, for --population.

    python examples/black_holes.py sources.hdf

Both masses are above 12 solar masses. The heavier follows a power law with a peak at 34, and the
rate of mergers rises with redshift, roughly as in GWTC-3 (arXiv:2111.03634).

A source counts by its `weight` times the cube of its SNR at one distance, as it would in a flat
universe. But a light binary is seen only nearby, where it is redshifted little. So this keeps the
sources that two detectors would see, and gives them weights that cancel that cube.
"""

import sys

import h5py
import numpy as np
from astropy.cosmology import Planck18
from pycbc.detector import Detector
from pycbc.filter import sigma
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.waveform import get_fd_waveform
from scipy.interpolate import RegularGridInterpolator

DETECTORS = "H1", "L1"
F_LOW, TIME = 20, 1_000_000_000


def drawn_from(x, density, count, rng):
    """Return draws from a density that is tabulated at `x`."""
    total = np.cumsum(density)
    return np.interp(rng.uniform(total[0], total[-1], count), total, x)


def with_a_peak(count, rng):
    """Return source-frame masses, and small spins."""
    x = np.linspace(12, 80, 500)
    law, peak = x**-3.4, np.exp(-(((x - 34) / 3.6) ** 2) / 2)
    mass1 = drawn_from(x, 0.85 * law / law.sum() + 0.15 * peak / peak.sum(), count, rng)
    mass2 = np.sqrt(rng.uniform(12**2, mass1**2))
    return mass1, mass2, *rng.normal(0.06, 0.15, (2, count)).clip(-0.9, 0.9)


def in_the_universe(binaries, count, rng):
    """Return mergers out to a redshift of 1.5, with the masses that a detector sees."""
    z = np.linspace(0.01, 1.5, 500)
    volume = Planck18.differential_comoving_volume(z).value
    redshift = drawn_from(z, volume * (1 + z) ** 1.9, count, rng)
    mass1, mass2, spin1z, spin2z = binaries(count, rng)
    ra, polarization, coa_phase = rng.uniform(0, 2 * np.pi, (3, count))
    return {
        "mass1": mass1 * (1 + redshift),
        "mass2": mass2 * (1 + redshift),
        "spin1z": spin1z,
        "spin2z": spin2z,
        "distance": np.interp(redshift, z, Planck18.luminosity_distance(z).value),
        "inclination": np.arccos(rng.uniform(-1, 1, count)),
        "dec": np.arcsin(rng.uniform(-1, 1, count)),
        "ra": ra,
        "polarization": polarization,
        "coa_phase": coa_phase,
    }


def face_on_snrs(sources):
    """Return the SNR of each source overhead at 1 Mpc, from a table of IMRPhenomD's."""
    psd = aLIGOZeroDetHighPower(1025, 1, F_LOW)

    def log_snr(log_total, share, spin):
        mass2 = share * np.exp(log_total)
        binary = {"mass1": mass2 / share - mass2, "mass2": mass2, "spin1z": spin, "spin2z": spin}
        strain = get_fd_waveform(approximant="IMRPhenomD", f_lower=F_LOW, delta_f=1, **binary)[0]
        strain.resize(len(psd))
        return np.log(sigma(strain, psd, F_LOW, 1000))

    total = sources["mass1"] + sources["mass2"]
    spin = (sources["mass1"] * sources["spin1z"] + sources["mass2"] * sources["spin2z"]) / total
    places = np.log(total), sources["mass2"] / total, spin
    axes = [np.linspace(x.min(), x.max(), count) for x, count in zip(places, (24, 10, 7))]
    table = np.vectorize(log_snr)(*np.meshgrid(*axes, indexing="ij"))
    return np.exp(RegularGridInterpolator(axes, table)(places))


def network_snrs(sources):
    tilt, power = np.cos(sources["inclination"]), 0
    for name in DETECTORS:
        sky = (sources[angle] for angle in ("ra", "dec", "polarization"))
        plus, cross = Detector(name).antenna_pattern(*sky, TIME)
        power += (plus * (1 + tilt**2) / 2) ** 2 + (cross * tilt) ** 2
    return face_on_snrs(sources) * np.sqrt(power) / sources["distance"]


def write_population(path, seed=0):
    sources = in_the_universe(with_a_peak, 2_000_000, np.random.default_rng(seed))
    seen = network_snrs(sources) > 8
    kept = {name: sources[name][seen] for name in ("mass1", "mass2", "spin1z", "spin2z")}
    with h5py.File(path, "w") as file:
        file.update(kept | {"weight": face_on_snrs(kept) ** -3})


if __name__ == "__main__":
    write_population(sys.argv[1])
