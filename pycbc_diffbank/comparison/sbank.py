"""Asking sbank for the same bank, with the flags that make it fast."""

import math
from pathlib import Path

import numpy as np

from ..errors import InputError, RunError
from ..io.atomic import replacing
from ..noise.spectrum import usable_range
from ..problem.problem import Problem
from ..problem.region import Region
from ..waveforms.registry import search_name
from .process import find_program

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


def sbank_options(problem: Problem) -> list[str]:
    """The options that state the problem. Refuses whatever sbank cannot express."""
    models, record = problem.models, problem.record()
    name = search_name(models.values[0]).replace("SPAtmplt", "TaylorF2")  # the same without tides
    region = problem.region
    if not isinstance(region, Region):
        raise InputError("sbank cannot express a prior (--input-config). Give --no-sbank.")
    for refused, setting in (
        (len(models.values) > 1, "models by region (--approximant)"),
        (name not in _MODELS, f"the model {models.values[0].name} (--approximant)"),
        (isinstance(record["min_match"], list), "a minimal match by region (--min-match)"),
        (region.extra, f"--parameter {' '.join(region.extra)}"),
        (region.constraints, "a constraint (--constraint, --remnant-mass-threshold)"),
        (problem.cap_duration, "--cap-duration"),
        (math.log2(problem.f_upper) % 1, f"--f-upper {problem.f_upper:g}, not a power of two"),
    ):
        if refused:
            raise InputError(f"sbank cannot express {setting}. Change that, or give --no-sbank.")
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
        "--aligned-spin",
        *(f"--{key}={value}" for key, value in values.items() if value is not None),
    ]


def sbank_command(
    executable: str, problem: Problem, psd: Path, output: Path, convergence: int, seed: int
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


def write_psd(problem: Problem, path: Path) -> None:
    import lal.series
    from igwn_ligolw import utils

    step = min(_PSD_STEP, problem.waveforms.demodulator.bins.step)
    f = np.arange(round(2 * problem.f_upper / step) + 1) * step
    psd = problem.spectrum(np.clip(f, *usable_range(problem.spectrum)))
    series = lal.CreateREAL8FrequencySeries("psd", lal.LIGOTimeGPS(0), 0, step, "s", len(f))
    series.data.data = np.minimum(psd, _DEAF * psd.min())
    with replacing(path) as temporary, temporary.open("wb") as file:
        utils.write_fileobj(lal.series.make_psd_xmldoc({_DETECTOR: series}), file, compress="gz")


def _region_options(region: Region) -> dict[str, float]:
    pieces = region.pieces()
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
