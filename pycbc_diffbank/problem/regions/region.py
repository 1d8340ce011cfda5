"""`Region`: bounds on masses, spins and further parameters.

Spin limits may jump at the mass that parts neutron stars from black holes, so a region is a few
`Piece`s, each with constant limits. `em_bright` writes PyCBC's cut on remnant mass as a constraint.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

import numpy as np

from ...core.arrays import Column, Pairs
from ...core.errors import InputError
from ...core.parameters import (
    FREQUENCIES,
    MASSES_AND_SPINS,
    chirp_mass,
    default_value,
    mass_ratio_at,
    take,
)
from .expressions import meets

# ------------------------------------------------------------
# The region of parameter space that a bank covers.

Range = tuple[float, float]
_ANY: Range = (0.0, math.inf)
_SPIN_RANGES = ("spin1z", "spin2z", "ns_spin", "bh_spin")
_MASS_RANGES = ("mass1", "mass2", "total_mass", "chirp_mass", "mass_ratio", "eta")
_RESERVED = (
    *MASSES_AND_SPINS,
    "approximant",
    "template_hash",
    "template_duration",
)
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Piece:
    """A part of a region within which the spin limits are constant."""

    mass1: Range
    mass2: Range
    total_mass: Range
    chirp_mass: Range
    mass_ratio: Range
    spin1z: Range
    spin2z: Range

    def mass_corners(self) -> Pairs:
        """Return the (mass1, mass2) at which two bounds meet, shape (corners, 2)."""
        ratios = [*self.mass_ratio]
        for (kind, first), (other, second) in itertools.combinations(self._bounds(), 2):
            if kind != other:
                ratios.append(_crossing(kind, first, other, second))
        q = np.array([ratio for ratio in ratios if 1 <= ratio < math.inf])
        mass2 = np.concatenate([value / _per_mass2(kind, q) for kind, value in self._bounds()])
        mass1 = mass2 * np.tile(q, len(self._bounds()))
        inside = masses_within(self, mass1, mass2, _ROUNDING)
        corners = np.column_stack([mass1, mass2])[inside]
        return corners[np.unique(np.log(corners).round(9), axis=0, return_index=True)[1]]

    def _bounds(self) -> list[tuple[str, float]]:
        return [
            (kind, value)
            for kind in _MASS_RANGES[:4]
            for value in getattr(self, kind)
            if 0 < value < math.inf
        ]


@dataclass(frozen=True, kw_only=True)
class Region:
    """Inclusive (minimum, maximum) bounds on binaries with mass1 >= mass2.

    Masses are in solar masses and `mass_ratio` is mass1 / mass2. Equal bounds fix a parameter.
    A body lighter than `ns_bh_boundary_mass` has its spin in `ns_spin`, any other in `bh_spin`;
    `spin1z` and `spin2z` apply as well. A spin with no bounds at all is zero. `extra` holds the
    bounds of further waveform parameters, by name. Only binaries for which all of `constraints`
    hold, such as "chi_eff > 0", belong to it.

    Examples
    --------
    >>> tidal = diffbank.Region(mass1=(1, 2), mass2=(1, 2), extra={"lambda1": (0, 5000)})
    >>> stars = {"mass1": np.array([1.4, 2.5]), "mass2": np.ones(2), "lambda1": np.ones(2)}
    >>> tidal.contains(diffbank.Bank(stars).columns)
    array([ True, False])
    """

    mass1: Range
    mass2: Range
    total_mass: Range = _ANY
    chirp_mass: Range = _ANY
    mass_ratio: Range = (1.0, math.inf)
    eta: Range = (0.0, 0.25)
    spin1z: Range | None = None
    spin2z: Range | None = None
    ns_spin: Range | None = None
    bh_spin: Range | None = None
    ns_bh_boundary_mass: float = 3.0
    extra: Mapping[str, Range] = field(default_factory=dict)
    constraints: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in _MASS_RANGES + _SPIN_RANGES:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked_range(name, getattr(self, name)))
        object.__setattr__(
            self,
            "extra",
            {name: _checked_range(name, bounds) for name, bounds in sorted(self.extra.items())},
        )
        object.__setattr__(self, "ns_bh_boundary_mass", float(self.ns_bh_boundary_mass))
        listed = [self.constraints] if isinstance(self.constraints, str) else self.constraints
        object.__setattr__(self, "constraints", tuple(listed))
        self._check_values()
        if not self._pieces():
            raise InputError(
                "The region is empty: no binary with mass1 >= mass2 meets all of its bounds. "
                "Widen the mass, mass-ratio or spin bounds."
            )

    def contains(self, table: Mapping[str, Column], tolerance: float = 1e-6) -> Column:
        """Return which rows of a table of parameters lie inside, up to a relative
        rounding error.
        """
        inside = np.zeros(len(table["mass1"]), bool)
        for piece in self._pieces():
            here = masses_within(piece, table["mass1"], table["mass2"], tolerance)
            for name in ("spin1z", "spin2z"):
                here &= _within(table.get(name, 0.0), getattr(piece, name), tolerance, 1.0)
            inside |= here
        for name, bounds in self.extra.items():
            if name not in FREQUENCIES:  # a file may leave these to the search
                inside &= _within(table.get(name, default_value(name)), bounds, tolerance)
        if self.constraints and inside.any():
            fixed = {name: np.full(len(inside), low) for name, (low, _) in self.extra.items()}
            inside[inside] = meets(self.constraints, take(fixed | dict(table), inside), tolerance)
        return inside

    def _parameters(self) -> dict[str, Range]:
        spins = {
            name: np.array([getattr(piece, name) for piece in self._pieces()])
            for name in ("spin1z", "spin2z")
        }
        return {
            name: (float(x.min()), float(x.max())) for name, x in spins.items() if x.any()
        } | dict(self.extra)

    def _record(self) -> dict[str, Any]:
        return {
            name: [None if bound == math.inf else bound for bound in value]
            if isinstance(value, tuple)
            else value
            for name, value in asdict(self).items()
            if value != ()
        }

    def _check_values(self) -> None:
        for name in ("mass1", "mass2"):
            if not 0 < getattr(self, name)[0] <= getattr(self, name)[1] < math.inf:
                raise InputError(
                    f"The bounds on {name} must be positive and finite; give them in solar masses."
                )
        if self.mass2[1] > self.mass1[1]:
            raise InputError(
                f"The largest mass2 ({self.mass2[1]:g}) exceeds the largest mass1 "
                f"({self.mass1[1]:g}). Body 1 is the heavier: swap the two bodies' bounds."
            )
        if self.mass_ratio[0] < 1:
            raise InputError(
                "The mass ratio is mass1 / mass2, so its bounds must be at least 1; invert them."
            )
        if not (self.eta[0] >= 0 and 0 < self.eta[1] <= 0.25):
            raise InputError("The symmetric mass ratio eta lies in (0, 0.25]; correct its bounds.")
        for name in _SPIN_RANGES:
            if max(map(abs, getattr(self, name) or (0,))) > 1:
                raise InputError(
                    f"The bounds on {name} are {getattr(self, name)}, but a "
                    "dimensionless spin lies between -1 and 1; correct them."
                )
        if not 0 < self.ns_bh_boundary_mass < math.inf:
            raise InputError(
                "The boundary between neutron stars and black holes must be a "
                "positive mass; give it in solar masses."
            )
        for name, bounds in self.extra.items():
            if name in _RESERVED or not name.isidentifier():
                raise InputError(
                    f"{name!r} cannot be an extra parameter. Masses and aligned spins have "
                    "options of their own."
                )
            if not np.isfinite(bounds).all():
                raise InputError(f"The bounds on {name} must be finite; correct them.")

    def _kinds(self, masses: Range, spin: Range | None) -> list[tuple[Range, Range]]:
        """Return the (mass range, spin range) of each kind that one body can be."""
        if self.ns_spin is None and self.bh_spin is None:
            return [(masses, spin or (0.0, 0.0))]
        boundary = self.ns_bh_boundary_mass
        # Stars stop one single-precision step short, so that XML keeps them stars.
        heaviest_star = max(boundary * (1 - 2e-7), masses[0])
        kinds = []
        for label, present, part, limit in (
            ("neutron stars", masses[0] < boundary, (0.0, heaviest_star), self.ns_spin),
            ("black holes", masses[1] >= boundary, (boundary, math.inf), self.bh_spin),
        ):
            if present and limit is None and spin is None:
                raise InputError(
                    f"The region holds {label} (the boundary is at {boundary:g} solar masses) but "
                    "no spin limit for them. Give one, or move the boundary."
                )
            if present:
                kinds.append((_overlap(masses, part), _overlap(limit or (-1, 1), spin or (-1, 1))))
        return kinds

    def _pieces(self) -> list[Piece]:
        ratio = _overlap(self.mass_ratio, (_ratio_at(self.eta[1]), _ratio_at(self.eta[0])))
        pieces = [
            Piece(mass1, mass2, self.total_mass, self.chirp_mass, ratio, spin1, spin2)
            for mass1, spin1 in self._kinds(self.mass1, self.spin1z)
            for mass2, spin2 in self._kinds(self.mass2, self.spin2z)
            if spin1[0] <= spin1[1] and spin2[0] <= spin2[1]
        ]
        return [piece for piece in pieces if len(piece.mass_corners())]


class AnyRegion(Protocol):
    """A `Region`, or a prior's support. Users see only `contains`; the functions below serve us."""

    def _parameters(self) -> dict[str, Range]: ...

    def _record(self) -> dict[str, Any]: ...


def further_parameters(region: AnyRegion) -> dict[str, Range]:
    """Return the range of each parameter in use, the masses apart."""
    return region._parameters()


def region_record(region: AnyRegion) -> dict[str, Any]:
    """Return the region as strict JSON, which spells an infinite bound null."""
    return region._record()


def pieces_of(region: Region) -> list[Piece]:
    """Return the non-empty parts of the region, split where a spin limit jumps."""
    return region._pieces()


def positive_cubic_root(value: Any) -> Any:
    """Return the x > 0 with x^3 + x^2 = value, which relates a body's mass, chirp
    mass and ratio.
    """
    # With y = 1 / x the cubic is depressed: y^3 - y / value - 1 / value = 0.
    argument = np.sqrt(6.75 * np.asarray(value))
    root = np.cbrt(argument + np.sqrt(np.abs(argument**2 - 1)))
    cosine, small = np.array((root + 1 / root) / 2), argument < 1
    if small.any():
        cosine[small] = np.cos(np.arccos(argument[small]) / 3)
    return argument / (3 * cosine)


def ratio_at_chirp_mass(kind: str, mass_over_chirp_mass: Any) -> Any:
    """Return the mass1 / mass2 at which mass1, mass2 or total_mass is this many chirp masses."""
    if kind == "total_mass":
        return mass_ratio_at(np.minimum(mass_over_chirp_mass ** (-5 / 3), 0.25))
    root = positive_cubic_root(mass_over_chirp_mass * (mass_over_chirp_mass**2) ** 2)
    return root if kind == "mass1" else 1 / root


def _checked_range(name: str, bounds: Any) -> Range:
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        raise InputError(f"Give {name} as a pair (minimum, maximum), not {bounds!r}.") from None
    if math.isnan(low) or math.isnan(high):
        raise InputError(f"A bound on {name} is NaN; give a number.")
    if low > high:
        raise InputError(
            f"The range of {name} is reversed: its minimum {low:g} exceeds its "
            f"maximum {high:g}. Swap or correct them."
        )
    return low, high


def _overlap(first: Range, second: Range) -> Range:
    return max(first[0], second[0]), min(first[1], second[1])


def _ratio_at(eta: float) -> float:
    return float(mass_ratio_at(eta)) if eta else math.inf


def _per_mass2(kind: str, ratio: Column) -> Column:
    """Return one kind of mass in units of mass2, at these mass ratios."""
    return {
        "mass1": ratio,
        "mass2": np.ones_like(ratio),
        "total_mass": 1 + ratio,
        "chirp_mass": chirp_mass(ratio, 1.0),
    }[kind]


def _crossing(kind: str, first: float, other: str, second: float) -> float:
    """Return the mass ratio at which bounds on two different masses meet."""
    if other == "chirp_mass":
        return float(ratio_at_chirp_mass(kind, first / second))
    if other == "mass2":
        return first / second
    if kind == "mass2":
        return second / first - 1
    return first / (second - first) if second > first else math.inf


def _within(values: Any, bounds: Range, tolerance: float, least_scale: float = 0.0) -> Column:
    low, high = bounds
    if high < math.inf:
        high += tolerance * max(abs(high), least_scale)
    return (values >= low - tolerance * max(abs(low), least_scale)) & (values <= high)


def masses_within(piece: Piece, mass1: Column, mass2: Column, tolerance: float) -> Column:
    """Return which pairs of masses meet all of a piece's bounds, up to a relative tolerance."""
    return (
        _within(mass1, piece.mass1, tolerance)
        & _within(mass2, piece.mass2, tolerance)
        & _within(mass1 + mass2, piece.total_mass, tolerance)
        & _within(chirp_mass(mass1, mass2), piece.chirp_mass, tolerance)
        & _within(mass1 / mass2, piece.mass_ratio, tolerance)
    )


# ------------------------------------------------------------
# The binaries that could give light, as pycbc.tmpltbank chooses them.


def heaviest_star(equation_of_state: str) -> float:
    """Return the greatest neutron-star mass under one of PyCBC's equations of state."""
    from pycbc.neutron_stars import NS_SEQUENCES, load_ns_sequence

    if equation_of_state not in NS_SEQUENCES:
        raise InputError(f"Give an --ns-eos that PyCBC has: {', '.join(NS_SEQUENCES)}.")
    return float(load_ns_sequence(equation_of_state)[1])


def em_bright(least_remnant: float, equation_of_state: str, lightest_hole: float) -> str:
    """Return the constraint for two neutron stars, or a star that leaves enough matter behind."""
    if not math.isfinite(least_remnant):
        raise InputError("The cut on remnant mass needs a finite threshold; give one.")
    boundary = min(lightest_hole, heaviest_star(equation_of_state))
    remnant = (
        "remnant_mass_from_mass1_mass2_cartesian_spin_eos(mass1, "
        f"minimum(minimum(mass1, mass2), {boundary * (1 - 1e-9)!r}), spin1x, spin1y, spin1z, "
        f"eos={equation_of_state!r})"
    )
    return f"(mass2 < {boundary!r}) & ((mass1 <= {boundary!r}) | ({remnant} > {least_remnant!r}))"
