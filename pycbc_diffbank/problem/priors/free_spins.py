"""sbank's regions of any orientation, whose spins point anywhere, as priors."""

import math
from dataclasses import replace

from ..regions.region import Range, Region, region_record
from .prior import PriorRegion

_TURN = (0.0, 2 * math.pi)
# The bounds on these are static values of the prior, from which `box_of` reads them back.
_CUTS = {"total_mass": "mass1 + mass2", "mass_ratio": "mass1 / mass2", "eta": "eta"}
_COMPONENTS = {
    "x": "{0}_a * sin({0}_polar) * cos({0}_azimuthal)",
    "y": "{0}_a * sin({0}_polar) * sin({0}_azimuthal)",
    "z": "{0}_a * cos({0}_polar)",
}


def with_free_spins(box: Region, with_phase: bool = True) -> PriorRegion:
    """The box's bounds on each aligned spin become those on its signed length."""
    variables = {"mass1": box.mass1, "mass2": box.mass2, "inclination": (0.0, math.pi)}
    variables |= {"coa_phase": _TURN} if with_phase else {}
    transforms, static, constraints = {}, {}, []
    for spin, bounds in (("spin1", box.spin1z), ("spin2", box.spin2z)):
        if (lengths := _lengths(bounds or (0.0, 0.0)))[1]:
            own = {
                f"{spin}_a": lengths,
                f"{spin}_polar": (0.0, math.pi),
                f"{spin}_azimuthal": _TURN,
            }
            variables |= own
            for axis, formula in _COMPONENTS.items():
                options = {"name": "custom", "inputs": ", ".join(own)}
                transforms[spin + axis] = options | {spin + axis: formula.format(spin)}
    usual = Region(mass1=box.mass1, mass2=box.mass2)
    for name, quantity in _CUTS.items():
        for side, (bound, sign) in enumerate(zip(getattr(box, name), (">=", "<="))):
            if bound != getattr(usual, name)[side] or (name, side) == ("mass_ratio", 0):
                static[key := f"{('least', 'most')[side]}_{name}"] = bound
                constraints.append(f"{quantity} {sign} {key}")
    return PriorRegion(
        variables=variables | dict(box.extra),
        static=static,
        transforms=transforms,
        constraints=(*constraints, *box.constraints),
        chirp_mass=box.chirp_mass,
    )


def box_of(prior: PriorRegion) -> Region | None:
    """That which `with_free_spins` makes this prior of, if there is one."""
    if not {"mass1", "mass2"} <= prior.variables.keys() or "least_mass_ratio" not in prior.static:
        return None
    box = Region(mass1=prior.variables["mass1"], mass2=prior.variables["mass2"])
    cuts = {
        name: tuple(
            prior.static.get(f"{side}_{name}", usual)
            for side, usual in zip(("least", "most"), getattr(box, name))
        )
        for name in _CUTS
    }
    spins = {f"spin{n}z": prior.variables.get(f"spin{n}_a", (0.0, 0.0)) for n in "12"}
    box = replace(box, chirp_mass=prior.chirp_mass, **cuts, **spins)  # type: ignore[arg-type]
    same = region_record(with_free_spins(box, "coa_phase" in prior.variables)) == region_record(
        prior
    )
    return box if same else None


def _lengths(signed: Range) -> Range:
    low, high = signed
    return max(low, -high, 0.0), max(-low, high)
