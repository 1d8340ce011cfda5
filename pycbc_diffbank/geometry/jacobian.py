"""From derivatives of amplitude and phase to the metric's volume."""

from typing import Annotated

import numpy as np

from ..arrays import Array, Column, Frequencies, Sampled
from ..kernels import kernel

_spanned_volumes = kernel("spanned_volumes")


def spanned_volume(
    derivatives: Annotated[Array, "points directions 2*nodes"],
    power: Sampled,
    frequencies: Frequencies,
) -> Column:
    """The root of the metric's determinant, from the phase's and the unit amplitude's derivatives.

    It is the product of the lengths that Gram-Schmidt meets, after projecting out time and phase
    shifts: the determinant itself is too ill-conditioned. `derivatives` may be overwritten.
    """
    volume = np.empty(len(power))
    _spanned_volumes(derivatives, power / power.sum(axis=1)[:, None], frequencies, volume)
    return volume
