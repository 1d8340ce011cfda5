"""Asking sbank for the same bank, with the flags that make it fast."""

import logging
import math
from pathlib import Path

import numpy as np

from ..core.errors import InputError, RunError
from ..core.files import replacing
from ..core.processes import find_program
from ..noise.spectrum import usable_range
from ..problem.prepared import PreparedProblem
from ..problem.priors.prior import box_of
from ..problem.regions.region import Region, pieces_of

log = logging.getLogger(__name__)


_MODELS = (
    "TaylorF2",
    "TaylorF2RedSpin",
    "IMRPhenomB",
    "IMRPhenomC",
    "IMRPhenomD",
    "IMRPhenomXAS",
    "SEOBNRv2_ROM_DoubleSpin",
    "SEOBNRv2_ROM_DoubleSpin_HI",
    "SEOBNRv4_ROM",
    "SEOBNRv5_ROM",
)
_SKY_MAXIMISED = {"EOBNRv2HM_ROM": "hom"} | dict.fromkeys(
    ("IMRPhenomP", "IMRPhenomPv2", "SpinTaylorT5Fourier", "SEOBNRv3", "EOBNRv2HM_ROM_PhaseMax"),
    "precessing",
)
_TUNING = ("--cache-waveforms", "--iterative-match-df-max", "2", "--coarse-match-df", "2")
_DETECTOR = "L1"
_PSD_STEP = 1 / 8
_DEAF = 1e20  # times the quietest PSD; sbank needs a finite, positive value everywhere


def find_sbank(executable: str | None = None) -> str:
    for name in [executable] if executable else ["sbank", "lalapps_cbc_sbank"]:
        if found := find_program(name):
            return found
    raise RunError(
        f"{executable or 'sbank'} was not found. Install this package's sbank extra "
        "(pip install '.[sbank]' in its folder), or give --sbank-executable"
    )


def sbank_options(problem: PreparedProblem) -> list[str]:
    """Return the options that state the problem. Refuses whatever sbank cannot express."""
    models, record = problem.models, problem.record()
    name = models.values[0].search_name.replace("SPAtmplt", "TaylorF2")  # the same without tides
    method = problem.sky_maximization_method
    region = problem.region if isinstance(problem.region, Region) else box_of(problem.region)
    if region is None:
        raise InputError("sbank cannot express a prior (--input-config). Give --no-sbank.")
    free = region is not problem.region
    known: tuple[str, ...] = _MODELS
    if free:
        known = tuple(model for model, its in _SKY_MAXIMISED.items() if its == method)
        name += "_PhaseMax" * (f"{name}_PhaseMax" in known)
    for refused, setting in (
        (method and not free, "--sky-maximization-method but for spins in any direction"),
        (len(models.values) > 1, "models by region (--approximant)"),
        (name not in known, f"the model {models.values[0].name} (--approximant)"),
        (isinstance(record["min_match"], list), "a minimal match by region (--min-match)"),
        (region.extra, f"--parameter {' '.join(region.extra)}"),
        (region.constraints, "a constraint (--constraint, --remnant-mass-threshold)"),
        (problem.cap_duration, "--cap-duration"),
        (math.log2(problem.f_upper) % 1, f"--f-upper {problem.f_upper:g}, not a power of two"),
    ):
        if refused:
            raise InputError(f"sbank cannot express {setting}. Change that, or give --no-sbank.")
    if (problem.min_duration or problem.max_duration) and problem.duration_estimate != "sbank":
        log.warning(
            "sbank cuts on its own estimate of duration, so its region is another. Give "
            "--duration-min and --duration-max for both to use that estimate."
        )
    values = {
        "approximant": name,
        "flow": problem.f_low,
        "fhigh-max": problem.f_upper,
        "match-min": record["min_match"],
        "duration-min": problem.min_duration,
        "duration-max": problem.max_duration,
        "optimize-flow": problem.keep_snr,
        **_region_options(region),
    }
    return [
        *["--aligned-spin"] * (not free),
        *(f"--{key}={value}" for key, value in values.items() if value is not None),
    ]


def sbank_command(
    executable: str, problem: PreparedProblem, psd: Path, output: Path, convergence: int, seed: int
) -> list[str]:
    return [
        executable,
        *sbank_options(problem),
        *_TUNING,
        f"--reference-psd={psd}",
        f"--instrument={_DETECTOR}",
        f"--convergence-threshold={convergence}",
        f"--seed={seed}",
        f"--output-filename={output}",
    ]


def write_psd(problem: PreparedProblem, path: Path) -> None:
    """Write the problem's spectrum as the XML that sbank reads."""
    import lal.series
    from igwn_ligolw import utils

    step = min(_PSD_STEP, problem.waveforms.band.bins.step)
    f = np.arange(round(2 * problem.f_upper / step) + 1) * step
    psd = problem.spectrum(np.clip(f, *usable_range(problem.spectrum)))
    series = lal.CreateREAL8FrequencySeries("psd", lal.LIGOTimeGPS(0), 0, step, "s", len(f))
    series.data.data = np.minimum(psd, _DEAF * psd.min())
    with replacing(path) as temporary, temporary.open("wb") as file:
        utils.write_fileobj(lal.series.make_psd_xmldoc({_DETECTOR: series}), file, compress="gz")


def _region_options(region: Region) -> dict[str, float]:
    """Return a region's bounds under sbank's names. Refuse any that it cannot express."""
    pieces = pieces_of(region)
    ranges = {
        "mass1": region.mass1,
        "mass2": region.mass2,
        "mtotal": region.total_mass,
        "mchirp": region.chirp_mass,
        "mratio": pieces[0].mass_ratio,
    }
    for name, (low, high) in ranges.items():
        if low == high:
            raise InputError(
                f"sbank cannot express a fixed {name}: it draws masses from an area. "
                "Widen that range, or give --no-sbank."
            )
    options = {}
    if len(pieces) == 1:
        ranges |= {"spin1": pieces[0].spin1z, "spin2": pieces[0].spin2z}
    elif region.ns_spin and region.bh_spin and not (region.spin1z or region.spin2z):
        ranges |= {"ns-spin": region.ns_spin, "bh-spin": region.bh_spin}
        options["ns-bh-boundary-mass"] = region.ns_bh_boundary_mass
    else:
        raise InputError(
            "sbank cannot express spin bounds by body (--min-spin1z ...) together with "
            "bounds by kind (--max-ns-spin-mag ...). Keep one, or give --no-sbank."
        )
    return options | {
        f"{name}-{side}": bound
        for name, bounds in ranges.items()
        for side, bound in zip(("min", "max"), bounds)
        if bound != math.inf and (bound or "spin" in name)
    }
