"""From the quantities that a file gives to PyCBC's parameters of a waveform.

`Quantities` holds the file's columns under PyCBC's names for them. `completed` derives the masses,
spins, tides and orientation, and then holds every redundant column against what was derived: if we
had misread the file, those would disagree.
"""

import logging
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Column, Table
from ..core.errors import InputError
from ..core.parameters import (
    IN_PLANE_SPINS,
    chirp_mass,
    effective_spin,
    mass_ratio_at,
    symmetric_mass_ratio,
)
from .headings import MASSES

log = logging.getLogger(__name__)


PYCBC, BILBY, LALINFERENCE = "PyCBC", "Bilby", "LALInference"  # PESummary keeps Bilby's conventions
_SPINS = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]
_HEAVIEST = 1e12  # solar masses; more is surely in kilograms


@dataclass
class Quantities:
    """A file's columns under PyCBC's names, with the `headings` that they had, for messages.

    `writer` is the program whose conventions hold, if it is known. `are_summaries` marks a
    catalogue of medians, whose columns need not agree. `derived` collects the waveform's
    parameters.
    """

    origin: str
    columns: Table
    headings: dict[str, str]  # the file's own, for each of the columns
    writer: str = ""  # the program whose conventions hold, if that is known
    are_summaries: bool = False  # Medians of an event's quantities need not agree with each other.
    derived: Table = field(default_factory=dict)

    def has(self, *names: str) -> bool:
        return all(name in self.columns for name in names)

    def refusal(self, name: str, fault: str) -> InputError:
        return InputError(f"The column {self.headings[name]} of {self.origin} {fault}")

    def __getitem__(self, name: str) -> Column:
        """Return a column that the signals depend on, so that no row may lack it."""
        if (blank := ~np.isfinite(column := self.columns[name])).any():
            raise self.refusal(
                name,
                f"is blank, NaN or infinite in row {blank.argmax() + 1}. Mend or drop that row.",
            )
        return column

    def get(self, name: str) -> Column:
        """Return a column that no row lacks, or zeros if the file has no such column."""
        return self[name] if self.has(name) else np.zeros(len(self.derived["mass1"]))

    def rounding(self, *names: str) -> Column | float:
        """Return the coarsest step to which any of these columns may have been rounded."""
        return np.maximum.reduce([_step(self.columns[x]) for x in names if self.has(x)] or [0.0])


def completed(given: Quantities) -> Table:
    """Return the masses, and as much of the spins, tides and orientation as the file has."""
    found = given.derived
    with np.errstate(all="ignore"):
        _add_masses(given)
        if given.has("delta_phase") and not given.has("coa_phase"):  # as Bilby defines it
            turn = np.sign(np.cos(given.get("theta_jn"))) * given.get("polarization")
            found["coa_phase"] = (given["delta_phase"] - turn) % (2 * np.pi)
        _add_spins(given)
        _add_tides(given)
        if not given.are_summaries:
            _check_redundant(given)
    return found


def _add_masses(given: Quantities) -> None:
    """Derive the detector-frame masses, from those of either frame."""
    for frame in ("", "src"):
        if masses := _masses_in(given, frame):
            stretch = 1 + _redshift(given) if frame else 1
            given.derived |= {"mass1": masses[0] * stretch, "mass2": masses[1] * stretch}
            break
    else:
        raise InputError(
            f"{given.origin} holds no injections with mass1 and mass2, or with a chirp or total "
            "mass and a mass ratio. Name its columns so."
        )
    for name in ("mass1", "mass2"):
        if (bad := ~((given.derived[name] > 0) & (given.derived[name] < _HEAVIEST))).any():
            raise InputError(
                f"Row {bad.argmax() + 1} of {given.origin} has a {name} that is not a positive "
                "number of solar masses. Correct it."
            )


def _masses_in(given: Quantities, frame: str) -> tuple[Column, Column] | None:
    """Return mass1 and mass2 in one frame ("" or "src"); None if its columns do not fix them."""
    if given.has(f"{frame}mass1", f"{frame}mass2"):
        return given[f"{frame}mass1"], given[f"{frame}mass2"]
    mass = next((x for x in ("mchirp", "mtotal", "mass1", "mass2") if given.has(frame + x)), None)
    if mass is None:
        return None
    if given.has("q"):
        ratio = _mass1_over_mass2(given)
    elif given.has("eta"):
        ratio = mass_ratio_at(given["eta"])
    elif given.has(f"{frame}mchirp", f"{frame}mtotal"):
        eta = (given[f"{frame}mchirp"] / given[f"{frame}mtotal"]) ** (5 / 3)
        ratio = mass_ratio_at(np.where(np.isclose(eta, 0.25), 0.25, eta))
    else:
        return None
    over_mass2 = {"mass1": ratio, "mass2": 1, "mtotal": 1 + ratio, "mchirp": chirp_mass(ratio, 1)}
    mass2 = given[frame + mass] / over_mass2[mass]
    return ratio * mass2, mass2


def _mass1_over_mass2(given: Quantities) -> Column:
    """Return mass1 / mass2. That is PyCBC's q, and the inverse of Bilby's and LALInference's."""
    q = given["q"]
    if given.writer:
        return q if given.writer == PYCBC else 1 / q
    of_one_body = {name for name in given.columns if "1" in name or "2" in name}
    like_pycbc = {"q", "mchirp"} <= {*given.headings.values()} and any(
        given.headings[name] == name for name in of_one_body
    )
    if of_one_body and (q < 1).any() and ((q > 1).any() or like_pycbc):
        raise given.refusal(
            "q",
            "may be mass1 / mass2, as in PyCBC, or its inverse, so it is unclear which body is "
            "which. Give mass1 and mass2; or if body 1 is the heavier, name it mass_ratio.",
        )
    return np.maximum(q, 1 / q)


def _redshift(given: Quantities) -> Column:
    """Return the file's redshifts, or those that PyCBC would derive from its distances."""
    if given.has("redshift"):
        return given["redshift"]
    for name in ("comoving_volume", "distance") if given.writer == PYCBC else ():
        if given.has(name):
            from pycbc import cosmology

            log.warning("The redshifts follow from %s, in PyCBC's usual cosmology.", name)
            convert = (
                cosmology.redshift
                if name == "distance"
                else cosmology.redshift_from_comoving_volume
            )
            return np.asarray(convert(given[name]))
    raise given.refusal(
        next(name for name in given.columns if name.startswith("src")),
        "is in the source frame, and a detector sees (1 + redshift) times that. Add a redshift "
        "column.",
    )


def _add_spins(given: Quantities) -> None:
    """Derive the spins' Cartesian components, from whichever form the file gives."""
    found, in_plane = given.derived, {}
    for body in "12":
        z, size, tilt, across = (f"spin{body}{x}" for x in ("z", "_a", "_polar", "_in_plane"))
        found |= {x: given[x] for x in (f"spin{body}x", f"spin{body}y", z) if given.has(x)}
        if given.has(size, tilt):
            found.setdefault(z, given[size] * np.cos(given[tilt]))
            in_plane[body] = given[size] * np.sin(given[tilt])
        elif given.has(across):
            in_plane[body] = given[across]
        elif given.has(size, z):
            is_tilted = np.abs(given[size]) > np.abs(given[z]) + given.rounding(size, z) / 2
            in_plane[body] = np.sqrt(np.where(is_tilted, given[size] ** 2 - given[z] ** 2, 0))
        elif given.has(size) and given[size].any():
            raise given.refusal(
                size, f"is a spin's size, with no direction. Add its tilt, or name it {z}."
            )
        elif given.has(tilt) and f"spin{body}x" not in found and (np.sin(given[tilt]) > 1e-3).any():
            raise given.refusal(tilt, f"is the tilt of a spin with no size. Add {size}.")
    if given.has("chi_eff") and not found.keys() & {"spin1z", "spin2z"}:
        _spins_from_chi_eff(given)
    _add_directions(given, {body: x * (np.abs(x) > 1e-6) for body, x in in_plane.items()})
    for body in "12":
        parts = [found[name] ** 2 for name in _SPINS if name in found and body in name]
        if parts and (too_fast := np.sum(parts, axis=0) > 1.002).any():
            raise InputError(
                f"The spin of body {body} is above 1 in row {too_fast.argmax() + 1} of "
                f"{given.origin}. Give dimensionless spins."
            )


def _spins_from_chi_eff(given: Quantities) -> None:
    found = given.derived
    if not given.has("chi_a"):
        log.warning("%s has only an effective spin, so both bodies get that.", given.origin)
        found |= {"spin1z": given["chi_eff"], "spin2z": given["chi_eff"].copy()}
    elif given.writer == PYCBC:
        from pycbc import conversions

        known = found["mass1"], found["mass2"], given["chi_eff"], given["chi_a"]
        found["spin1z"] = conversions.spin1z_from_mass1_mass2_chi_eff_chi_a(*known)
        found["spin2z"] = conversions.spin2z_from_mass1_mass2_chi_eff_chi_a(*known)
    else:
        raise given.refusal("chi_a", "is defined in several ways. Give spin1z and spin2z.")


def _add_directions(given: Quantities, in_plane: dict[str, Column]) -> None:
    """Add the inclination, and the components of the spins that have these sizes in the plane."""
    found = given.derived
    open_bodies = [
        x for x in in_plane if in_plane[x].any() and not found.keys() & {f"spin{x}x", f"spin{x}y"}
    ]
    precesses = any(found[name].any() for name in IN_PLANE_SPINS if name in found)
    lacks_view = given.has("theta_jn") and not given.has("inclination")
    tilted = sum(size.any() for size in in_plane.values())
    has_angles = given.has("theta_jn", "phi_jl") and tilted and (given.has("phi_12") or tilted < 2)
    if has_angles and (open_bodies or (precesses and lacks_view)):
        return _from_total_angular_momentum(given, in_plane)
    if precesses and lacks_view:
        raise given.refusal(
            "theta_jn", "is not the inclination, as the spins precess. Add that as iota."
        )
    if lacks_view:  # With aligned spins the two angles are one.
        found["inclination"] = given["theta_jn"]

    drawn = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, len(found["mass1"])))
    if given.has("phi_12"):
        drawn[1] = (given["spin1_azimuthal"] if given.has("spin1_azimuthal") else drawn[0]) + given[
            "phi_12"
        ]
    for body in open_bodies:
        name = f"spin{body}_azimuthal"
        azimuth = given[name] if given.has(name) else drawn[int(body) - 1]
        found[f"spin{body}x"] = in_plane[body] * np.cos(azimuth)
        found[f"spin{body}y"] = in_plane[body] * np.sin(azimuth)
    if not all(given.has(f"spin{body}_azimuthal") for body in open_bodies):
        log.warning(
            "%s does not say where its tilted spins point in the plane, so that is drawn at "
            "random%s.",
            given.origin,
            ", and theta_jn stands for the inclination" * lacks_view,
        )


def _from_total_angular_momentum(given: Quantities, in_plane: dict[str, Column]) -> None:
    """Derive the spins and the inclination from Bilby's and LALInference's angles, by
    LALSimulation.
    """
    from lal import MSUN_SI
    from lalsimulation import SimInspiralTransformPrecessingNewInitialConditions as transform

    found, zero = given.derived, 0 * given["theta_jn"]
    if not (given.get("f_ref") > 0).all():
        raise InputError(
            f"The spin angles of {given.origin} hold at a frequency that it does not give. Add an "
            "f_ref column."
        )
    parts = [(in_plane.get(body, zero), found.get(f"spin{body}z", zero)) for body in "12"]
    rows = np.column_stack(
        [
            given["theta_jn"],
            given["phi_jl"],
            *(np.arctan2(*part) for part in parts),
            given.get("phi_12"),
            *(np.hypot(*part).clip(0, 1) for part in parts),
            found["mass1"] * MSUN_SI,
            found["mass2"] * MSUN_SI,
            given["f_ref"],
            found.get("coa_phase", given.get("coa_phase")),
        ]
    )
    made = np.fromiter((transform(*row.tolist()) for row in rows), (float, 7), len(rows))
    found |= dict(zip(["inclination", *_SPINS], np.where(np.abs(made) < 1e-12, 0, made).T))


def _add_tides(given: Quantities) -> None:
    """Derive lambda1 and lambda2, from themselves or from lambda_tilde."""
    found = given.derived
    mass1, mass2 = found["mass1"], found["mass2"]
    own = {x: np.nan_to_num(given.columns[x]) for x in ("lambda1", "lambda2") if given.has(x)}
    if given.writer == BILBY and list(own) == ["lambda1"]:  # Bilby gives both stars one radius.
        own["lambda2"] = own["lambda1"] * (mass1 / mass2) ** 5
    if not own and given.has("lambda_tilde"):
        from pycbc import conversions

        if given.has("delta_lambda_tilde"):
            known = given["delta_lambda_tilde"], given["lambda_tilde"], mass1, mass2
            own["lambda1"] = conversions.lambda1_from_delta_lambda_tilde_lambda_tilde(*known)
            own["lambda2"] = conversions.lambda2_from_delta_lambda_tilde_lambda_tilde(*known)
        else:
            log.warning("%s has only lambda_tilde, so both stars get one radius.", given.origin)
            each = given["lambda_tilde"] / conversions.lambda_tilde(
                mass1, mass2, mass1**-5, mass2**-5
            )
            own = {"lambda1": each / mass1**5, "lambda2": each / mass2**5}
    found |= own


def _check_redundant(given: Quantities) -> None:
    """Refuse a file if any column differs, beyond its rounding, from what the derived ones give."""
    found = given.derived
    mass1, mass2, zero = found["mass1"], found["mass2"], 0 * found["mass1"]
    of_masses = [x for x in given.columns if x.removeprefix("src") in (*MASSES, "q", "eta")]
    of_masses = [name for name in of_masses if given.columns[name].any()]  # or it is a placeholder
    shares = [_step(given.columns[name]) / np.abs(given.columns[name]) for name in of_masses]
    slack = 1e-4 + 1.5 * np.fmax.reduce([*shares, zero + given.rounding("redshift")])

    def check(name: str, expected: Column, tolerance: Column, stated: Column | None = None) -> None:
        stated = given.columns[name] if stated is None else stated
        if (wrong := np.abs(stated - expected) > tolerance).any():
            row = wrong.argmax()
            raise given.refusal(
                name,
                f"is {stated[row]:.5g} in row {row + 1}, but the other columns, as they are read "
                f"here, give {expected[row]:.5g}. One has another meaning, or some are missing. "
                "Give the binaries' own parameters under PyCBC's names, and drop the rest.",
            )

    expected = {"mass1": mass1, "mass2": mass2, "mchirp": chirp_mass(mass1, mass2)}
    expected["mtotal"] = mass1 + mass2
    if in_source := [name for name in of_masses if name.startswith("src")]:
        implied = np.maximum(expected[in_source[0][3:]] / given.columns[in_source[0]], 1)
        stretch = 1 + given.columns["redshift"] if given.has("redshift") else implied
        expected |= {f"src{name}": mass / stretch for name, mass in expected.items()}
    expected["eta"] = symmetric_mass_ratio(mass1, mass2)
    for name in (name for name in of_masses if name != "q"):
        check(name, expected[name], slack * expected[name])
    if "q" in of_masses:
        is_alike = (given.columns["q"] >= 1) == (mass1 >= mass2)
        check("q", ratio := np.where(is_alike, mass1 / mass2, mass2 / mass1), 2 * slack * ratio)

    spins = {name: found.get(name, zero) for name in _SPINS}
    of_spins = [name for name in given.columns if name.startswith(("spin", "chi"))]
    tolerance = 1e-3 + slack + 1.5 * given.rounding(*of_spins)
    if given.has("chi_eff"):
        check("chi_eff", effective_spin(found | spins), tolerance)
    for body in "12":
        x, y, z = (spins[f"spin{body}{axis}"] for axis in "xyz")
        size, tilt, across = (f"spin{body}_{part}" for part in ("a", "polar", "in_plane"))
        if given.has(size):  # LALInference's has the sign of an aligned spin
            check(size, np.sqrt(x**2 + y**2 + z**2), tolerance, np.abs(given.columns[size]))
        if given.has(size, tilt):
            check(size, z, tolerance, given.columns[size] * np.cos(given.columns[tilt]))
        if given.has(across):
            check(across, np.hypot(x, y), tolerance)
    if given.has("chi_a") and not found.keys() >= {"spin1z", "spin2z"}:
        check("chi_a", zero, tolerance)
    if given.has("delta_lambda_tilde") and not given.has("lambda_tilde") and "lambda2" not in found:
        check("delta_lambda_tilde", zero, zero)
    if given.has("chi_p") or given.has("lambda_tilde"):
        from pycbc import conversions

        if given.has("chi_p"):
            in_plane = (spins[name] for name in IN_PLANE_SPINS)
            check("chi_p", conversions.chi_p(mass1, mass2, *in_plane), tolerance)
        if given.has("lambda_tilde"):
            tides = (found.get(name, zero) for name in ("lambda1", "lambda2"))
            tilde = conversions.lambda_tilde(mass1, mass2, *tides)
            step = given.rounding("lambda_tilde", "lambda1", "lambda2")
            check("lambda_tilde", tilde, (1e-3 + 5 * slack) * np.abs(tilde) + 3 * step)


def _step(column: Column) -> Column:
    """Return the unit of each value's last digit, if the column was written with a few decimals or
    a few significant digits. Round values may be exact, so those count as having two digits or
    more.
    """
    some = np.abs(column[:1000])
    some = some[np.isfinite(some) & (some > 0)]

    def places(values: Column) -> int:
        return next((x for x in range(8) if np.allclose(values.round(x), values, 1e-7, 0)), 8)

    with np.errstate(all="ignore"):
        size = np.nan_to_num(10 ** np.floor(np.log10(np.abs(column))), posinf=0)
    decimals = max(places(some), int(some.max(initial=0) < 10))
    digits = max(places(some / 10 ** np.floor(np.log10(some))), 2)
    return np.maximum(10.0**-decimals * bool(len(some)), size * 10.0**-digits)
