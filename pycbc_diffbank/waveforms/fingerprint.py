"""A number for each row that tells one user's model from another.

A search knows them all by one name. The number comes from the waveform itself, so it survives a
renamed or reformatted file, and changes with the physics.
"""

from collections.abc import Mapping

import numpy as np

from ..arrays import Column, Sampled, Table
from ..parameters import row_count
from .closed_form import ClosedForm
from .formulas import amplitudes_and_phases
from .model import Model, has_one_harmonic
from .several_harmonics import SeveralHarmonics
from .strain import amplitude_and_phase, last_frequency

FINGERPRINT = "model_fingerprint"  # the column; 0 in a row of any other model
_FREQUENCIES = np.geomspace(4, 2048, 64)
_REFERENCE = 20.0  # Hz; a search may move a reference frequency that only turns the phase
_TOLERANCE = 1e-6  # relative: a few roundings of the masses to single precision


def fingerprints(model: Model, table: Table) -> Column:
    count = row_count(table)
    table = table | {"f_ref": np.full(count, _REFERENCE), "f_final": np.zeros(count)}
    ends = ClosedForm(model).ends(table)
    if has_one_harmonic(model):
        return _summed(*amplitudes_and_phases(model, table, _FREQUENCIES), ends[:, None])
    plus = SeveralHarmonics(model).formulas_at(table, _FREQUENCIES)[0]
    return _summed(np.abs(plus), np.angle(plus), ends[:, None])


def has_fingerprint(model: Model, values: Mapping[str, float], stored: float) -> bool:
    values = {**values, "f_ref": _REFERENCE}
    own = _summed(*amplitude_and_phase(model, values, _FREQUENCIES), last_frequency(model, values))
    return bool(abs(own - stored) <= _TOLERANCE * stored)


def _summed(amplitude: Sampled, phase: Sampled, ends: Sampled) -> Column:
    """The weights make all frequencies count alike in an inspiral."""
    with np.errstate(all="ignore"):
        terms = np.abs(phase) + np.abs(np.log(np.abs(amplitude / amplitude[..., :1])))
    terms = np.where(np.isfinite(terms) & (ends > _FREQUENCIES), terms, 0)
    return 1 + terms @ (_FREQUENCIES / 100) ** (5 / 3)
