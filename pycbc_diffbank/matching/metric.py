"""The public `match`, `metric` and `scalar_curvature`, on a full grid of frequencies.

They are plain, slow and exact, and follow Coogan et al., arXiv:2202.09380. Placing does not use
them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import scipy  # its submodules load on first use

from ..core.arrays import Array, Frequencies
from ..core.errors import InputError
from ..noise.spectrum import Spectrum, as_spectrum, check_band
from ..waveforms.model import Model, end_frequency_of
from ..waveforms.registry import as_model
from ..waveforms.under_jax import double_precision, single_waveform, with_defaults

# ------------------------------------------------------------
# The match and the metric on a full grid of frequencies: plain, slow and exact.

_OVERSAMPLING = 4


def metric(
    model: Model, point: Mapping[str, float], spectrum: Spectrum, frequencies: Frequencies
) -> Annotated[Array, "coordinates coordinates"]:
    """Return the metric g at a point, such that mismatch = g[i, j] dx[i] dx[j] for a small step dx.

    Its coordinates are the keys of `point`, in order; the model's other parameters are zero.
    `frequencies` is an evenly spaced grid in Hz.

    Examples
    --------
    >>> model, f = diffbank.get_model("TaylorF2"), np.arange(40, 512, 0.125)
    >>> g = diffbank.metric(model, {"mass1": 5.0, "mass2": 4.0}, spectrum, f)
    >>> g.shape
    (2, 2)
    """
    function = metric_function(model, list(point), spectrum, frequencies, around=point)
    with double_precision():
        return np.asarray(function(np.array(list(point.values()), float)))


def metric_function(
    model: Model,
    names: Sequence[str],
    spectrum: Spectrum,
    frequencies: Frequencies,
    *,
    around: Mapping[str, float],
) -> Callable[[Any], Any]:
    """Return the metric as a function, traceable by JAX, of a vector of the named parameters.

    `around` gives the other parameters, and the point whose end frequency cuts the grid.

    Parameters
    ----------
    model
        The waveform.
    names
        The parameters that are its coordinates.
    spectrum
        The noise.
    frequencies
        An evenly spaced grid, in Hz.

    Examples
    --------
    >>> import jax
    >>> model, f = diffbank.get_model("TaylorF2"), np.arange(40, 512, 0.125)
    >>> binary = {"mass1": 5.0, "mass2": 4.0}
    >>> with jax.enable_x64(True):
    ...     g = diffbank.metric_function(model, ["mass1"], spectrum, f, around=binary)
    ...     g(np.array([5.0])).shape
    (1, 1)
    """
    import jax
    import jax.numpy as jnp

    model = as_model(model)
    _check_names(model, [*names, *around])
    f, root_weight = _grid(model, around, spectrum, frequencies)

    def unit_amplitude_and_phase(x: Any) -> tuple[Any, Any]:
        values = {"f_ref": model.reference_frequency or f[0], **around, **dict(zip(names, x))}
        amplitude, phase = single_waveform(model, jnp.asarray(f), values)
        return amplitude * root_weight / jnp.linalg.norm(amplitude * root_weight), phase

    def evaluate(x: Any) -> Any:
        unit = unit_amplitude_and_phase(x)[0]
        of_amplitude, of_phase = jax.jacfwd(unit_amplitude_and_phase)(x)
        residual = unit[:, None] * of_phase
        delay = unit * (f - unit**2 @ f)
        for shift in (unit, delay / jnp.linalg.norm(delay)):
            residual -= jnp.outer(shift, shift @ residual)
        return (residual.T @ residual + of_amplitude.T @ of_amplitude) / 2

    return jax.jit(evaluate)


def match(
    model: Model,
    first: Mapping[str, float],
    second: Mapping[str, float],
    spectrum: Spectrum,
    frequencies: Frequencies,
) -> float:
    """Return the overlap of two waveforms on an evenly spaced grid, maximised over time and phase.

    Parameters
    ----------
    model
        The waveform.
    first, second
        Two binaries' parameters, with masses in solar masses.
    spectrum
        The noise.
    frequencies
        An evenly spaced grid, in Hz.

    Examples
    --------
    >>> model, f = diffbank.get_model("TaylorF2"), np.arange(40, 512, 0.125)
    >>> binary = {"mass1": 5.0, "mass2": 4.0}
    >>> round(diffbank.match(model, binary, binary, spectrum, f), 6)
    1.0
    """
    import jax.numpy as jnp

    model = as_model(model)
    _check_names(model, [*first, *second])
    pair = np.zeros((2, len(frequencies)), complex)
    for strain, point in zip(pair, (first, second)):
        f, root_weight = _grid(model, point, spectrum, frequencies)
        with double_precision():
            amplitude, phase = map(
                np.asarray,
                single_waveform(
                    model, jnp.asarray(f), {"f_ref": model.reference_frequency or f[0], **point}
                ),
            )
        strain[: len(f)] = amplitude * root_weight * np.exp(-1j * phase)
    pair /= np.linalg.norm(pair, axis=1)[:, None]
    return peak_overlap(pair[0] * pair[1].conj())


def peak_overlap(product: Frequencies) -> float:
    """Return the largest magnitude, over time shifts, of the sum of an evenly sampled product."""
    size = scipy.fft.next_fast_len(_OVERSAMPLING * len(product))
    series = np.abs(scipy.fft.fft(product, size))
    peak = int(series.argmax())
    before, top, after = series[peak - 1], series[peak], series[(peak + 1) % size]
    vertex = peak + (after - before) / (2 * max(2 * top - before - after, 1e-30))
    # One Newton step from the parabola's vertex, on the exact sum.
    x = 2 * np.pi / size * np.arange(len(product))
    shifted = product * np.exp(-1j * vertex * x)
    z0, z1, z2 = shifted.sum(), shifted @ x, shifted @ x**2
    slope, curvature = (z0.conjugate() * z1).imag, (z0.conjugate() * z2).real - abs(z1) ** 2
    gain = slope**2 / curvature if curvature > 2 * abs(slope) else 0.0
    return float(min(max(np.sqrt(abs(z0) ** 2 + gain), top), 1))


def _grid(
    model: Model, point: Mapping[str, float], spectrum: Spectrum, frequencies: Frequencies
) -> tuple[Frequencies, Frequencies]:
    """Return the frequencies below the waveform's end, and 1 / sqrt(PSD) at those."""
    f = np.asarray(frequencies, float)
    if f.ndim != 1 or len(f) < 3 or not (f[1] > f[0] and np.allclose(np.diff(f), f[1] - f[0])):
        raise InputError("The frequencies must ascend in equal steps; use numpy.arange.")
    check_band(spectrum := as_spectrum(spectrum), f[0], f[-1])
    f = f[f < end_frequency_of(model, with_defaults(model, point))]
    if len(f) < 3:
        raise InputError(f"{model.name} ends below the band there; lower the masses or the band.")
    return f, spectrum(f) ** -0.5


def _check_names(model: Model, names: Sequence[str]) -> None:
    for name in set(names) - {*model.parameters, "f_ref"}:
        raise InputError(
            f"{model.name} has no parameter {name}; it takes {', '.join(model.parameters)}."
        )


# ------------------------------------------------------------
# The scalar curvature of any metric, by automatic differentiation.


def scalar_curvature(metric: Callable[[Any], Any], points: Any) -> Array:
    """Return the Ricci scalar at a point, or at each row of an array of points.

    `metric` maps a vector of coordinates to a matrix and must be traceable by JAX, as the result
    of `metric_function` is. A sphere of radius r has curvature 2 / r^2.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> def sphere(x):
    ...     return jnp.diag(jnp.array([1.0, jnp.sin(x[0]) ** 2]))
    >>> round(float(diffbank.scalar_curvature(sphere, [1.0, 0.0])), 6)
    2.0
    """
    import jax
    import jax.numpy as jnp

    def christoffel(x: Any) -> Any:
        slope = jax.jacfwd(metric)(x)  # [i, j, k]: g_ij differentiated along k
        lowered = (slope + jnp.einsum("ikj->ijk", slope) - jnp.einsum("jki->ijk", slope)) / 2
        return jnp.einsum("li,ijk->ljk", jnp.linalg.inv(metric(x)), lowered)

    @jax.jit
    def curvature(x: Any) -> Any:
        gamma, slope = christoffel(x), jax.jacfwd(christoffel)(x)
        ricci = (
            jnp.einsum("ajka->jk", slope)
            - jnp.einsum("ajak->jk", slope)
            + jnp.einsum("aab,bjk->jk", gamma, gamma)
            - jnp.einsum("akb,bja->jk", gamma, gamma)
        )
        return jnp.trace(jnp.linalg.solve(metric(x), ricci))

    points = np.asarray(points, float)
    with double_precision():
        values = [float(curvature(x)) for x in points.reshape(-1, points.shape[-1])]
    return np.reshape(values, points.shape[:-1])
