"""TaylorF2 with dipole radiation, a -1PN phase term (Barausse et al., arXiv:1603.04075)."""

import jax.numpy as jnp

from pycbc_diffbank import Model, get_model

general_relativity = get_model("TaylorF2")


def phase(f, p):
    total = p["mass1"] + p["mass2"]
    eta = p["mass1"] * p["mass2"] / total**2
    v = (jnp.pi * total * 4.925491e-6 * f) ** (1 / 3)
    return general_relativity.phase(f, p) - 3 / 224 * p["dipole"] / (eta * v**7)


model = Model(
    name="Dipole",
    parameters=("mass1", "mass2", "spin1z", "spin2z", "dipole"),
    amplitude=general_relativity.amplitude,
    phase=phase,
    end_frequency=general_relativity.end_frequency,
)
