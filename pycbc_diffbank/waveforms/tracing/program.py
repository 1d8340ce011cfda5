"""A traced amplitude and phase as two lists of instructions, which program.c runs.

The first works out the coefficients, for a block of rows at a time. The second makes one row's
waveform from them, for a block of frequencies at a time.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...core.arrays import Array, Column, Frequencies, Sampled
from ...kernels import kernel
from ...kernels.binding import aligned_empty
from .symbols import FREQUENCY, ROW, Expression, Operand, as_number, at_level, single_power

# In the order of the enumeration in program.c.
_OPERATIONS = [
    "sum",
    "branch",
    "where",
    "take",
    "multiply",
    "reciprocal",
    "sqrt",
    "log",
    "exp",
    "arctan",
    "sin",
    "cos",
    "tanh",
    "absolute",
    "copysign",
    "minimum",
    "maximum",
    "pow",
    "less",
    "less_equal",
    "equal",
]
_REGISTER = 72  # numbers; as in program.c
_run_program = kernel("run_program")


class Code(NamedTuple):
    """An instruction's result is the register of its own number. Input i is register -1 - i."""

    inputs: int
    instructions: Annotated[Array, "length 4"]  # the operation, and its operands
    terms: Annotated[Array, "terms 2"]  # of sums: a register, and a coefficient
    constants: Annotated[Array, "constants"]


class _Writer:
    """Turns expressions into instructions, each of which is written once."""

    def __init__(self, coefficients: "_Writer | None" = None) -> None:
        """Coefficients are constants, or else the results of another writer's instructions."""
        self.inputs: list[tuple[Any, ...]] = []
        self._coefficients = coefficients
        self._instructions: list[list[int]] = []
        self._terms: list[tuple[int, int]] = []
        self._constants: list[float] = []
        self._known: dict[Expression, int] = {}

    def register(self, x: Expression) -> int:
        """Return the register that holds an expression, writing its instructions if need be."""
        if x.operation in ("parameter", "power"):
            self.inputs += [x.operands] * (x.operands not in self.inputs)
            return -1 - self.inputs.index(x.operands)
        if x not in self._known:
            self._known[x] = self._write(x.operation, *self._operands(x))
        return self._known[x]

    def code(self) -> Code:
        return Code(
            len(self.inputs),
            np.array(self._instructions, np.int32).reshape(-1, 4),
            np.array(self._terms, np.int32).reshape(-1, 2),
            np.array(self._constants, float),
        )

    def _write(self, operation: str, *operands: int) -> int:
        self._instructions.append([_OPERATIONS.index(operation), *operands, 0, 0, 0][:4])
        return len(self._instructions) - 1

    def _operands(self, x: Expression) -> list[int]:
        if x.operation == "sum":
            terms = [(self.register(base), self._coefficient(c)) for base, c in x.operands]
            self._terms += terms
            return [len(self._terms) - len(terms), len(terms)]
        if x.operation == "take":
            place, table = self.register(x.operands[0]), x.operands[1]
            self._constants += table
            return [place, len(self._constants) - len(table), len(table)]
        if x.operation == "where" and x.level == FREQUENCY:
            condition = self.register(x.operands[0])
            sides = zip(x.operands[1:], (1, 0))
            return [condition, *(self._branch(side, condition, truth) for side, truth in sides)]
        return [self.register(operand) for operand in x.operands]

    def _branch(self, x: Expression, condition: int, truth: int) -> int:
        """Return the register of x, whose instructions run only where the condition
        has that truth.
        """
        start, known = self._write("branch", condition, truth), dict(self._known)
        register = self.register(x)
        self._instructions[start][3], self._known = len(self._instructions), known
        return register

    def _coefficient(self, value: Operand) -> int:
        if self._coefficients is not None:
            return self._coefficients.register(at_level(value, ROW))
        self._constants.append(value)
        return len(self._constants) - 1


class Program:
    """A traced waveform, to be called with a table and frequencies for its
    amplitudes and phases.
    """

    def __init__(self, amplitude: Operand, phase: Operand, relative: bool) -> None:
        """If `relative`, an amplitude that is a power of the frequency is given as one row."""
        amplitude = as_number(amplitude)
        self._shared = single_power(amplitude) if relative else None
        rows = _Writer()
        frequencies = _Writer(rows)
        results = [as_number(phase)] if self._shared else [as_number(phase), amplitude]
        self._results = np.array([frequencies.register(at_level(x, FREQUENCY)) for x in results])
        self._names, self._powers = [name for (name,) in rows.inputs], tuple(frequencies.inputs)
        self._codes = rows.code(), frequencies.code()

    def __call__(self, table: Mapping[str, Column], f: Frequencies) -> tuple[Sampled, Sampled]:
        count = len(table["mass1"])
        columns = np.empty((len(self._names), count))
        for column, name in zip(columns, self._names):
            column[:] = 1 if name is None else table[name]
        found = aligned_empty((len(self._results), count, len(f)), float)
        registers = sum(len(code.instructions) + code.inputs for code in self._codes)
        _run_program(
            *self._codes,
            columns,
            _powers_at(self._powers, np.asarray(f, float).tobytes()),
            self._results,
            aligned_empty((registers, _REGISTER), float),
            found,
        )
        return f[None] ** self._shared[1] if self._shared else found[1], found[0]


@lru_cache(maxsize=4)
def _powers_at(
    powers: tuple[tuple[float, int], ...], frequencies: bytes
) -> Annotated[Array, "powers frequencies"]:
    """Return f^a (log f)^b for each pair of exponents."""
    f = np.frombuffer(frequencies)
    log_f = np.log(f)
    return np.array([f**power * log_f**logarithms for power, logarithms in powers])
