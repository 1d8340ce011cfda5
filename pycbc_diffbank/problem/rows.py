"""From the rows of a table to their waveforms."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Column, Frequencies, Sampled, Table
from ..errors import InputError
from ..parameters import describe, row_count, row_values
from ..waveforms.batches import batched, evaluating, in_batches, with_defaults
from ..waveforms.model import Model, end_frequency_of
from ..waveforms.registry import BUILT_IN
from .problem import Problem


def candidate_models(problem: Problem) -> tuple[Model, ...]:
    """What a table's "model" column indexes: the problem's models, then those seeds may name."""
    return (*problem.models.values, *BUILT_IN.values())


def model_indices(problem: Problem, table: Mapping[str, Column]) -> Column:
    return table["model"] if "model" in table else problem.models.choose(table)


def by_model(problem: Problem, table: Mapping[str, Column]) -> Iterator[tuple[Model, Any, Table]]:
    """Each model in use, its rows of the table, and the values that it reads there."""
    indices = model_indices(problem, table)
    present = np.flatnonzero(np.bincount(indices))
    for index in present:
        model = candidate_models(problem)[index]
        rows = slice(None) if len(present) == 1 else np.flatnonzero(indices == index)
        values = {name: table[name][rows] for name in model.parameters if name in table}
        start = table["f_lower"] if "eccentricity" in values and "f_lower" in table else None
        values["f_ref"] = (
            np.full(row_count(values), float(problem.f_low)) if start is None else start[rows]
        )
        yield model, rows, values


def end_frequencies(problem: Problem, table: Mapping[str, Column]) -> Column:
    ends = np.empty(row_count(table))
    for model, rows, values in by_model(problem, table):
        with evaluating(model, values, 0):
            ends[rows] = end_frequency_of(model, with_defaults(model, values))
    return ends


def amplitudes_and_phases(
    problem: Problem, table: Mapping[str, Column], frequencies: Frequencies
) -> tuple[Sampled, Sampled]:
    """Two arrays of shape (rows, frequencies); past a waveform's end they may hold anything."""
    amplitude, phase = np.empty((2, row_count(table), len(frequencies)))
    for model, rows, values in by_model(problem, table):
        for part, results in in_batches(model, batched(model), frequencies, values):
            if len(results[0]) == len(phase):
                return results[0], results[1]
            target = part if isinstance(rows, slice) else rows[part]
            amplitude[target], phase[target] = results
    return amplitude, phase


def not_finite(problem: Problem, table: Mapping[str, Column], row: int, what: str) -> InputError:
    model = candidate_models(problem)[model_indices(problem, table)[row]]
    return InputError(
        f"{model.name} has {what} at {describe(row_values(table, row))}. Mend the "
        "model there, or leave that part out of the region."
    )
