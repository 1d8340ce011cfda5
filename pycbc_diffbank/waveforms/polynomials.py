"""Polynomials in a binary's parameters, and the binaries that they are best fitted to."""

import itertools
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Annotated

import numpy as np

from ..core.arrays import Array, Column, Indices

Features = Annotated[Array, "rows features"]
Powers = Annotated[Array, "terms features"]
Design = Annotated[Array, "rows terms"]


def features_of(table: Mapping[str, Column], names: Sequence[str]) -> Features:
    """Return the polynomials' variables: log total mass, log mass ratio, and the named columns."""
    mass1, mass2 = table["mass1"], table["mass2"]
    return np.column_stack(
        [np.log(mass1 + mass2), np.log(mass1 / mass2), *(table[name] for name in names)]
    )


def monomials(size: int, degree: int) -> tuple[Powers, Annotated[Array, "terms 2"]]:
    """Return each term's powers; and the earlier term and the feature that it is the product of."""
    terms = [
        term
        for n in range(degree + 1)
        for term in itertools.combinations_with_replacement(range(size), n)
    ]
    place = {term: index for index, term in enumerate(terms)}
    powers = np.array([[term.count(axis) for axis in range(size)] for term in terms])
    return powers, np.array([(place[term[:-1]], term[-1]) if term else (0, 0) for term in terms])


def monomials_at(x: Features, powers: Powers) -> Design:
    """Return the value of each monomial at each point."""
    table = x.T[:, None] ** np.arange(powers.max() + 1)[:, None]
    return reduce(np.multiply, (part[own] for part, own in zip(table, powers.T))).T


def ridge_for(powers: Powers) -> Annotated[Array, "terms terms"]:
    """Return what keeps a fit's equations solvable, at the expense of its highest terms."""
    return np.diag(1e-9 * 4.0 ** powers.sum(axis=1))


def most_telling(
    design: Design, powers: Powers, rows: Indices, count: int, at_once: int
) -> Indices:
    """Return these rows and others, up to `count`: those at which a fit would be least certain.

    Random ones leave corners where a polynomial runs wild. Those that are chosen `at_once` lie
    close together, which is quicker but takes more of them.
    """
    while len(rows) < min(count, len(design)):
        inverse = np.linalg.inv(design[rows].T @ design[rows] + ridge_for(powers))
        doubt = ((design @ inverse) * design).sum(axis=1)
        doubt[rows] = -np.inf
        rows = np.append(rows, np.argsort(-doubt)[: min(at_once, len(design) - len(rows))])
    return rows
