"""Expected values from LALSuite and PyCBC alone, and the small problems that tests share."""

from functools import cache
from pathlib import Path

import lal.series
import numpy as np
import pycbc.filter
import pycbc.psd
from igwn_ligolw import utils
from pycbc.conversions import mchirp_from_mass1_mass2
from pycbc.waveform import FilterBank, get_fd_waveform
from scipy.spatial import cKDTree

import pycbc_diffbank as diffbank
from pycbc_diffbank.problem.prepared import PreparedProblem

MODEL = "aLIGOZeroDetHighPower"
SPINS = {"spin1z": (-0.5, 0.5), "spin2z": (-0.5, 0.5)}
NOT_PARAMETERS = ("template_hash", "template_duration", "f_final", "family")


@cache
def spectrum():
    return diffbank.model_spectrum(MODEL)


def problem(mass1=(4, 6), mass2=None, *, region=None, **settings):
    return diffbank.Problem(
        region=diffbank.Region(mass1=mass1, mass2=mass2 or mass1, **(region or {})),
        spectrum=settings.pop("spectrum") if "spectrum" in settings else spectrum(),
        **{"approximant": "TaylorF2", "f_low": 40, "f_upper": 512, "min_match": 0.97} | settings,
    )


def prepared(*masses, **settings):
    return PreparedProblem(problem(*masses, **settings))


@cache
def shared_bank(spinning=False):
    """The bank of `problem()`, or of that with spins. It is built once, so do not edit it."""
    return diffbank.generate(problem(region=SPINS if spinning else None))


def rows(table):
    names = [name for name in table if name not in NOT_PARAMETERS]
    return [dict(zip(names, values)) for values in zip(*(table[name].tolist() for name in names))]


@cache
def _psd(length, step):
    return pycbc.psd.from_string(MODEL, length, step, 5)


def lal_waveform(point, step, length, **defaults):
    strain = get_fd_waveform(delta_f=step, **defaults | point)[0]
    strain.resize(length)
    return strain


def pycbc_match(first, second, f_low, f_upper, step=1 / 8):
    return pycbc.filter.match(
        first, second, _psd(len(first), step), f_low, f_upper, subsample_interpolation=True
    )[0]


def lal_fitting_factors(
    bank, signals, task, approximant="TaylorF2", step=1 / 4, enough=1.0, nyquist=1024
):
    """Each signal's best PyCBC match with the bank, nearest in chirp mass first."""
    length = int(nyquist / step) + 1
    defaults = {"approximant": approximant, "f_lower": task.f_low}
    templates = [lal_waveform(row, step, length, **defaults) for row in rows(bank.columns)]
    chirp = mchirp_from_mass1_mass2(bank["mass1"], bank["mass2"])
    factors = []
    for point in rows(signals):
        signal, best = lal_waveform(point, step, length, **defaults), 0.0
        own = mchirp_from_mass1_mass2(point["mass1"], point["mass2"])
        for row in np.argsort(np.abs(np.log(chirp / own))):
            best = max(best, pycbc_match(signal, templates[row], task.f_low, task.f_upper, step))
            if best >= enough:
                break
        factors.append(best)
    return np.array(factors)


def uniform_signals(region, count, seed, snapped=0.0):
    """Uniform in the region's box by plain rejection; a share of coordinates sit at its bounds."""
    rng = np.random.default_rng(seed)
    bounds = {
        "mass1": region.mass1,
        "mass2": region.mass2,
        "spin1z": region.spin1z or (0, 0),
        "spin2z": region.spin2z or (0, 0),
        **region.extra,
    }
    unit = rng.random((len(bounds), 400 * count))
    unit = np.where(rng.random(unit.shape) < snapped, unit.round(), unit)
    table = {name: low + x * (high - low) for (name, (low, high)), x in zip(bounds.items(), unit)}
    inside = np.flatnonzero(region.contains(table, 0.0))[:count]
    assert len(inside) == count
    return {name: column[inside] for name, column in table.items()}


def assert_covered(bank, task, **options):
    """By the reference alone on some signals, and on many by fast matches that it checks."""
    options = {"signals": ["uniform", "edges"], "seed": 11, **options}
    exact = diffbank.verify(bank, task, **options | {"count": 200, "exact": True}).signals
    assert (exact["fitting_factor"] < exact["min_match"]).sum() <= 8  # 1% of 400, and its scatter
    assert (exact["fitting_factor"] > exact["min_match"] - 0.015).all()
    summary = diffbank.verify(bank, task, **options).summary
    assert summary["templates_outside_region"] == summary["duplicate_templates"] == 0
    for family in summary["families"].values():
        assert family["coverage"] >= 0.99
        assert min(part["coverage"] for part in family["by_chirp_mass"]) >= 0.97
    worst = summary["worst_signals"][0]
    assert worst["fitting_factor"] > worst["min_match"] - 0.015


def write_psd_xml(path, **curves):
    series = {}
    for name, (first, values) in curves.items():
        series[name] = lal.CreateREAL8FrequencySeries("psd", 0, first, 1, "s", len(values))
        series[name].data.data = values
    utils.write_filename(lal.series.make_psd_xmldoc(series), path)


def filtered(path, step=1 / 8, nyquist=1024, **options):
    """The waveforms that a search makes of a bank's rows."""
    bank = FilterBank(str(path), int(nyquist / step) + 1, step, np.complex64, **options)
    return [bank[row] for row in range(len(bank))]


def search_fitting_factors(templates, signals, f_low, f_upper, step=1 / 8, enough=1.0):
    """The best PyCBC match of each signal, a frequency series, with waveforms from `filtered`."""
    templates, factors = [template.astype(complex) for template in templates], []
    for signal in signals:
        signal.resize(len(templates[0]))
        best = 0.0
        for template in templates:
            best = max(best, pycbc_match(signal, template, f_low, f_upper, step))
            if best >= enough:
                break
        factors.append(best)
    return np.array(factors)


def with_columns(bank, **values):
    extra = {name: np.broadcast_to(value, len(bank)).copy() for name, value in values.items()}
    return diffbank.Bank({**bank.columns, **extra}, bank.provenance)


def write_prior(path, variables, static, *sections):
    text = "[variable_params]\n" + "".join(f"{name} =\n" for name in variables)
    text += "[static_params]\n" + "".join(f"{key} = {value}\n" for key, value in static.items())
    for name, (low, high) in variables.items():
        text += f"[prior-{name}]\nname = uniform\nmin-{name} = {low}\nmax-{name} = {high}\n"
    Path(path).write_text(text + "\n".join(sections))


def share_under_discs(axes, points):
    """The share of these points of a plot that its discs, of radius 1, cover."""
    centres = np.array([patch.center for patch in axes.patches])
    return np.mean(cKDTree(centres).query(points)[0] <= 1)
