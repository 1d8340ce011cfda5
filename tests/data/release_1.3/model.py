from pycbc_diffbank import Model, get_model

base = get_model("TaylorF2")
model = Model(
    name="Dipole",
    parameters=("mass1", "mass2", "spin1z", "spin2z", "beta"),
    phase=lambda f, p: base.phase(f, p) + p["beta"] * (f / 40) ** (-7 / 3),
    amplitude=base.amplitude,
    end_frequency=base.end_frequency,
)
