"""The binaries that could give light, as pycbc.tmpltbank chooses them."""

import math

from ...errors import InputError


def heaviest_star(equation_of_state: str) -> float:
    from pycbc.neutron_stars import NS_SEQUENCES, load_ns_sequence

    if equation_of_state not in NS_SEQUENCES:
        raise InputError(f"Give an --ns-eos that PyCBC has: {', '.join(NS_SEQUENCES)}.")
    return float(load_ns_sequence(equation_of_state)[1])


def em_bright(least_remnant: float, equation_of_state: str, lightest_hole: float) -> str:
    """The constraint for two neutron stars, or a star that leaves enough matter behind."""
    if not math.isfinite(least_remnant):
        raise InputError("The cut on remnant mass needs a finite threshold; give one.")
    boundary = min(lightest_hole, heaviest_star(equation_of_state))
    remnant = (
        "remnant_mass_from_mass1_mass2_cartesian_spin_eos(mass1, "
        f"minimum(minimum(mass1, mass2), {boundary * (1 - 1e-9)!r}), spin1x, spin1y, spin1z, "
        f"eos={equation_of_state!r})"
    )
    return f"(mass2 < {boundary!r}) & ((mass1 <= {boundary!r}) | ({remnant} > {least_remnant!r}))"
