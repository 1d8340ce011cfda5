"""A traced model gives what NumPy and JAX give for the same lines."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pycbc_diffbank import Model, get_model
from pycbc_diffbank.waveforms.formulas import amplitudes_and_phases
from pycbc_diffbank.waveforms.registry import BUILT_IN
from pycbc_diffbank.waveforms.tracing import symbols
from pycbc_diffbank.waveforms.under_jax import compiled

pytestmark = pytest.mark.quick

F = np.geomspace(15, 1500, 71)
RANGES = {"mass": (1, 40), "spin": (-0.9, 0.9), "lamb": (0, 3000), "dqua": (0, 5), "ecce": (0, 0.2)}
FORMULAS = {
    "powers": lambda xp, f, m, s: (m * f) ** (-5 / 3) * (1 + s * xp.cbrt(m * f) ** 2) / m**2,
    "logarithms": lambda xp, f, m, s: (
        xp.log(m * f) ** 2 * xp.exp(xp.log(f) / 3 + s) + m ** (f / 900)
    ),
    "negative roots": lambda xp, f, m, s: xp.cbrt(s * f) + xp.sqrt(xp.abs(f * s)) * xp.sign(s),
    "near a root": lambda xp, f, m, s: (f - 100) ** 9 / (1 + (f - m) ** 2),
    "angles": lambda xp, f, m, s: 4 + xp.arctan(s * (f - 99)) + xp.sin(f) * xp.cos(m) + xp.tanh(s),
    "range": lambda xp, f, m, s: xp.exp(s * f / 2) + xp.log(xp.exp(-f / 3) + 1e-300 * m),
    "clipped": lambda xp, f, m, s: xp.minimum(f, 10 * m) - xp.maximum(f * s, 3.0),
    "stages": lambda xp, f, m, s: xp.where(f < 9 * m, f**2, xp.where(f >= 300, xp.exp(s) / f, m)),
    "islands": lambda xp, f, m, s: xp.where((xp.sin(f) > s) & ~(f <= m) | (s == 0), 1 / (f + m), f),
    "shared": lambda xp, f, m, s: xp.where(f > 200, xp.log(f + m), 0.0) + xp.log(f + m) * (s != 0),
    "undefined": lambda xp, f, m, s: (
        xp.where(xp.isnan(xp.sqrt(f - 9 * m)), m, f) + (xp.log(s) >= 0)
    ),
    "negative base": lambda xp, f, m, s: (m - f) ** (2.0 + (s > 0)),
    "high power": lambda xp, f, m, s: 1 / (1 + (f / 300) ** 128) + (f / (40 * m)) ** 40.5,
    "truths": lambda xp, f, m, s: m * ((f > 30) + (f > 9 * m)) + (1.0 * (f > 30) + 1.0 * (s > 0)),
    "at the first frequency": lambda xp, f, m, s: m * (f >= 15) + s * (f <= 15),
    "constant": lambda xp, f, m, s: 2.0 + 0 * f,
}


def table_for(model, count):
    rng = np.random.default_rng(0)
    table = {name: rng.uniform(*RANGES[name[:4]], count) for name in model.parameters}
    return table | {"f_ref": rng.uniform(15, 30, count)}


@pytest.mark.parametrize("name", BUILT_IN)
def test_our_models_are_the_same_traced_as_on_numpy(level, caplog, name):
    caplog.set_level(logging.INFO)
    model = get_model(name)
    table = table_for(model, 67)
    for row, found in enumerate(zip(*amplitudes_and_phases(model, table, F))):
        values = {key: column[row] for key, column in table.items()}
        live = model.end_frequency(values) > F
        np.testing.assert_allclose(found[0][live], model.amplitude(F, values)[live], 1e-7, 1e-35)
        np.testing.assert_allclose(found[1][live], model.phase(F, values)[live], 1e-9, 1e-6)
    assert "JAX compiles" not in caplog.text


@pytest.mark.parametrize("with_jax", [False, True])
@pytest.mark.parametrize("name", FORMULAS)
def test_a_users_formula_takes_the_same_route(level, caplog, name, with_jax):
    def phase(f, p):
        return FORMULAS[name](
            jnp if with_jax else f.__array_namespace__(), f, p["mass1"], p["spin1z"]
        )

    caplog.set_level(logging.INFO)
    model = Model(name="Own", amplitude=lambda f, p: f**-1, phase=phase)
    table = table_for(model, 9)
    table["spin1z"][0] = 0
    with np.errstate(all="ignore"):
        expected = FORMULAS[name](np, F, table["mass1"][:, None], table["spin1z"][:, None])
    found = amplitudes_and_phases(model, table, F)[1]
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), 1e-11)
    assert "JAX compiles" not in caplog.text


@pytest.mark.parametrize(
    "phase",
    [
        lambda f, p: jnp.cumsum(f) * p["mass1"],
        lambda f, p: f / f[0] + p["mass1"],
        lambda f, p: f * jnp.arange(len(f)) + p["mass1"],
        lambda f, p: (f * p["mass1"]).astype(int) * 1.0,
    ],
)
def test_what_cannot_be_traced_is_left_to_jax(phase):
    model = Model(name="Own", amplitude=lambda f, p: f**-1, phase=phase)
    table = table_for(model, 3)
    with jax.enable_x64(True):
        expected = [phase(jnp.asarray(F), {"mass1": mass}) for mass in table["mass1"]]
    np.testing.assert_allclose(amplitudes_and_phases(model, table, F)[1], expected, 1e-12)


def test_undefined_values_stay_undefined(level):
    def phase(f, p):
        xp = f.__array_namespace__()
        return xp.minimum(xp.arctan(xp.exp(xp.log(f + 100 * p["spin1z"]))), 9.0)

    model = Model(name="Own", amplitude=lambda f, p: f**-1, phase=phase)
    table = table_for(model, 9)
    undefined = F + 100 * table["spin1z"][:, None] < 0
    assert undefined.any()
    assert np.array_equal(np.isnan(amplitudes_and_phases(model, table, F)[1]), undefined)


def formulas():
    def grown(parts):
        two, comparison = (parts, parts), st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
        test = st.builds("({} {} {})".format, parts, comparison, parts)
        test |= st.builds("xp.isnan({})".format, parts)
        test |= st.builds("({} {} ~{})".format, test, st.sampled_from("&|^+*"), test)
        names = ["sqrt", "cbrt", "log", "exp", "tanh", "arctan", "abs", "sign", "square"]
        return st.one_of(
            st.builds("({1} {0} {2})".format, st.sampled_from(["+", "-", "*", "/", "**"]), *two),
            st.builds("{} ** {}".format, parts, st.sampled_from([-40, -2, 0.5, 1 / 3, 3, 128])),
            st.builds("xp.{}({})".format, st.sampled_from(names), parts),
            st.builds("xp.{}({}, {})".format, st.sampled_from(["minimum", "maximum"]), *two),
            st.builds("xp.where({}, {}, {})".format, test, *two),
            st.builds("({} * {})".format, test, parts),
        ).map("({})".format)

    leaves = ["f", "(f / 300)", "(f - 15)", "(m * f)", "m", "s", "(s - f / 900)"]
    return st.recursive(st.sampled_from(leaves), grown, max_leaves=5)


@settings(max_examples=50)
@given(formulas(), st.booleans())
def test_any_formula_gives_what_jax_gives(text, with_jax):
    def phase(f, p):
        xp = jnp if with_jax else f.__array_namespace__()
        return eval(text, {"xp": xp, "f": f, "m": p["mass1"], "s": p["spin1z"]}) + 0 * f

    model, f = Model(name="Own", amplitude=lambda f, p: f**-1, phase=phase), F[:64]
    table = table_for(model, 9)
    with jax.enable_x64(True):
        expected = compiled(jax.vmap(phase, (None, 0)))(f, table)
    np.testing.assert_allclose(amplitudes_and_phases(model, table, f)[1], expected, 1e-9, 1e-6)


def test_what_jax_compiles_has_numpys_arctan():
    with jax.enable_x64(True):
        np.testing.assert_allclose(compiled(jnp.arctan)(F), np.arctan(F), 1e-14)


def test_jax_serves_where_a_trace_differs(caplog):
    def phase(f, p):  # a trace takes any multiple of zero to be zero
        return f + 0 * jnp.log(f - 9 * p["mass1"])

    caplog.set_level(logging.INFO)
    model = Model(name="Own", amplitude=lambda f, p: f**-1, phase=phase)
    table = table_for(model, 9)
    found = amplitudes_and_phases(model, table, F)[1]
    assert np.array_equal(np.isnan(found), 9 * table["mass1"][:, None] > F)
    assert "differs from JAX" in caplog.text


def test_a_bug_of_the_tracer_is_not_hidden(monkeypatch):
    monkeypatch.setattr(symbols, "_UNITS", {})
    model = Model(name="Own", amplitude=lambda f, p: f**-1, phase=lambda f, p: f + p["mass1"])
    with pytest.raises(KeyError):
        amplitudes_and_phases(model, table_for(model, 3), F)
