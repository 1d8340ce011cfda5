"""TaylorF2 with dipole radiation, a -1PN phase term (Barausse et al., arXiv:1603.04075)."""

from math import pi

from pycbc_diffbank import Model, get_model

base = get_model("TaylorF2")


def phase(f, p):
    total = p["mass1"] + p["mass2"]
    eta, v = p["mass1"] * p["mass2"] / total**2, (pi * total * 4.925491e-6 * f) ** (1 / 3)
    return base.phase(f, p) - 3 / 224 * p["dipole"] / (eta * v**7)


names = ("mass1", "mass2", "spin1z", "spin2z", "dipole")
shared = {"amplitude": base.amplitude, "end_frequency": base.end_frequency}
model = Model(name="Dipole", parameters=names, phase=phase, **shared)
