"""The fitting factors of signals with any bank.

ranking.py lists each signal's best templates by the fast matches. A sample of the signals is then
matched by the reference. If the two disagree, the fast matches are taken again on finer grids, and
in the end every signal goes to the reference.
"""

import logging
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..bank.bank import Bank
from ..core.arrays import Column, Frequencies, Indices, Neighbours, Table
from ..core.parameters import chirp_scale, row_count, take
from ..problem.prepared import PreparedProblem
from ..searches.filter_bank import Row, search_rows
from .full_grid import FullGrid
from .ranking import Shortlists, shortlists, with_best_of
from .reference import Reference
from .snr import FilterLoss

log = logging.getLogger(__name__)


_WORST, _NEAREST, _SPREAD = 12, 32, 20  # signals that are checked; the second to the threshold
# Of the mismatch allowed. The largest error among all signals may be half as large again.
_TOLERATED = 0.065
_RANKING_ERROR = 0.1  # of a mismatch: a template that trails by less may be the best
_FAR = 0.3  # a signal with more mismatch is lost whatever the error, and its figure is a bound
_GOLDEN = (1 + math.sqrt(5)) / 2
_FINER = (1, 4, 16)  # grids that are tried before the reference takes over


class StoredTemplates(Protocol):
    """The waveforms that a compressed bank holds, which a search filters in place of its rows."""

    mismatches: Column  # of each with its row

    def strain(self, row: int, template: Table) -> Callable[[Frequencies], Frequencies] | None: ...


class FittingFactors(NamedTuple):
    """Each signal's best match and best row (-1 if none), and how the reference checked them."""

    factors: Column
    templates: Column  # the bank's row that gives each; -1 if none can
    check: dict[str, Any]  # how many are by the reference match, and how far the others may be off


def fitting_factors(
    bank: Bank,
    problem: PreparedProblem,
    signals: Table,
    exact: bool = False,
    required: float | None = None,
    stored: StoredTemplates | None = None,
    last_end: float = math.inf,
) -> FittingFactors:
    """Return each signal's best match with the bank.

    The signals have `model`, `f_lower` and `approximant`. No error of the fast matches decides
    whether a family of them has the `required` coverage.

    With a sample rate, the signals arrive at times that are spread evenly between two samples. Only
    templates that end by `last_end`, in Hz, count. Only those near a signal are tried, so a very
    low figure is a lower bound.
    """
    lists = shortlists(bank, problem, signals, True, last_end)
    for at_nodes in (True, False):
        if not at_nodes:  # Nodes that misjudge a match may also misjudge which is best.
            lists = with_best_of(shortlists(bank, problem, signals, False, last_end), lists)
        fitter = _Fitter(problem, signals, lists, stored)
        fitter.refine(np.flatnonzero(fitter.lists.rough | bool(problem.sample_rate)), 1)
        fitter.by_reference(sample := fitter.sample())
        if fitter.agrees(sample) or fitter.lists.rough.all() or problem.search == "gstlal":
            break
    if not (exact or fitter.agrees(sample)):
        exact = not fitter.find_finer_grid(sample)
    if exact:
        log.info("Matching every signal by the reference match.")
        fitter.by_reference(fitter.everything)
    elif required is not None:
        fitter.by_reference(fitter.deciding(required))
    return fitter.fits()


class _Fitter:
    """Each signal's matches with its listed templates: all the fast ones, and some by the
    reference.
    """

    def __init__(
        self,
        problem: PreparedProblem,
        signals: Table,
        lists: Shortlists,
        stored: StoredTemplates | None,
    ) -> None:
        self._problem, self._signals, self.lists = problem, signals, lists
        self._least, count = problem.minimal_match(signals), row_count(signals)
        self.everything = np.flatnonzero(lists.listed[:, 0] >= 0)
        self._kept = np.ones(len(lists.bank_rows) + 1)  # the last takes the -1s
        if problem.search == "gstlal" and len(lists.bank_rows):
            names = lists.templates["approximant"]
            self._kept[:-1] = FilterLoss(problem, lists.templates).kept(lists.templates, names)
        if stored:
            self._kept[:-1] = 1 - stored.mismatches[lists.bank_rows]
        self._fast: Neighbours = lists.matches * self._kept[lists.listed]
        self._true: Neighbours = np.full(self._fast.shape, np.nan)
        self._by_reference, self._reference = np.zeros(count, bool), Reference(problem)

        @cache
        def template(row: int) -> Row:
            found = search_rows(problem, take(lists.templates, [row]))[0]
            strain = stored and stored.strain(lists.bank_rows[row], take(lists.templates, [row]))
            return found | ({"stored": strain} if strain else {})

        self._template = template

    def sample(self) -> Indices:
        """Return the worst signals, those nearest their minimal match, and some from all over."""
        rows, margin = self.everything, (self._fast.max(axis=1) - self._least)[self.everything]
        chosen = np.argsort(margin)[:_WORST], np.argsort(np.abs(margin))[:_NEAREST]
        return np.union1d(rows[np.concatenate(chosen)], rows[:: len(rows) // _SPREAD + 1])

    def refine(self, signals: Indices, finer: int) -> None:
        """Take these signals' fast matches again, on a full grid and at any samples."""
        grid = FullGrid(self._problem, self._signals, self.lists.templates, finer)
        for signal in self._by_chirp_mass(signals).tolist():
            fast, listed = self._fast[signal], self.lists.listed[signal]
            former, arrival = fast.max(), self._arrival(signal)
            unranked = (fast == 0) & self.lists.rough[signal]  # too distant for the nodes
            worth = _rivals(fast, former) | unranked | ~np.isnan(self._true[signal])
            taken = np.zeros(len(fast), bool)
            while (worth := worth & (listed >= 0) & ~taken).any():
                rows = listed[worth]
                fast[worth], taken = (
                    grid.matches(signal, rows, arrival) * self._kept[rows],
                    taken | worth,
                )
                if arrival is None:
                    fast[~taken] += min(fast[taken].max() - former, 0)
                else:  # A template that is farther off may peak nearer to a sample.
                    worth = _rivals(fast, fast[taken].max())

    def _arrival(self, signal: int) -> float | None:
        """Return when a signal arrives, as a share of the time between samples; None with no sample
        rate.

        Multiples of the golden ratio fill that time most evenly.
        """
        return (0.5 + signal * _GOLDEN) % 1 if self._problem.sample_rate else None

    def find_finer_grid(self, sample: Indices) -> bool:
        """Return whether one agrees with the reference.

        If so, it now gives all the fast matches.
        """
        for finer in _FINER:
            self.refine(sample, finer)
            if self.agrees(sample):
                log.info("Matching every signal on a finer grid.")
                self.refine(np.setdiff1d(self.everything, sample), finer)
                self.by_reference(sample := self.sample())
                if self.agrees(sample):
                    return True
        return False

    def by_reference(self, signals: Indices) -> None:
        """Match these signals by the reference, with each template that could be their best."""
        error = self._differences(np.flatnonzero(self._by_reference), True).max(initial=0)
        signals = self._by_chirp_mass(signals[~self._by_reference[signals]])
        for signal, row in zip(signals, search_rows(self._problem, take(self._signals, signals))):
            best, least = -np.inf, self._least[signal]
            fast, listed = self._fast[signal], self.lists.listed[signal]
            for rank in np.argsort(-fast, kind="stable"):
                # Before a signal is called uncovered, its other templates get more of a chance.
                doubt = error + _RANKING_ERROR * (1 - least) * (3 if best < least else 0.3)
                if (
                    listed[rank] >= 0
                    and fast[rank] + doubt > best
                    and (best == -np.inf or best > 1 - _FAR)
                ):
                    self._true[signal, rank] = self._reference.match(
                        row, self._template(listed[rank]), self._arrival(signal)
                    )
                    best = max(best, self._true[signal, rank])
            self._by_reference[signal] = True

    def agrees(self, signals: Indices) -> bool:
        """Return whether these signals' fast matches are close enough to the reference's."""
        scale = np.maximum(1 - self._least[signals], 1 - self._best(signals))
        return bool((self._differences(signals, True) <= _TOLERATED * scale).all())

    def deciding(self, required: float) -> Indices:
        """Return the signals that an error could take across their minimal match, in those families
        whose verdict that could change.
        """
        error = 1.5 * self._differences(np.flatnonzero(self._by_reference), True).max(initial=0)
        margin = self._best(np.arange(len(self._least))) - self._least
        doubtful = (np.abs(margin) <= error) & ~self._by_reference & (self.lists.listed[:, 0] >= 0)
        for name in np.unique(self._signals["family"]):
            family = self._signals["family"] == name
            certain = ((margin >= 0) & ~doubtful)[family].mean()
            doubtful[family] &= certain < required <= certain + doubtful[family].mean()
        return np.flatnonzero(doubtful)

    def fits(self) -> FittingFactors:
        rows, verified = np.arange(len(self._least)), np.flatnonzero(self._by_reference)
        best = self.lists.listed[rows, self._matches(rows).argmax(axis=1)]
        check = {
            "signals": len(verified),
            "all_signals": len(verified) == len(self.everything),
            "largest_difference": float(self._differences(verified, False).max(initial=0)),
        }
        return FittingFactors(self._best(rows), np.append(self.lists.bank_rows, -1)[best], check)

    def _matches(self, signals: Indices) -> Neighbours:
        true = np.nan_to_num(self._true[signals], nan=-1)
        return np.where(self._by_reference[signals, None], true, self._fast[signals])

    def _best(self, signals: Indices) -> Column:
        return self._matches(signals).max(axis=1).clip(0, 1)

    def _differences(self, signals: Indices, near_only: bool) -> Column:
        """Return how far each signal's fast match is off; with `near_only`, 0 for any that is poor
        anyway.
        """
        fast, true = self._fast[signals].max(axis=1), self._best(signals)
        return np.abs(fast - true) * ((np.maximum(fast, true) > 1 - _FAR) | (not near_only))

    def _by_chirp_mass(self, signals: Indices) -> Indices:
        """Return the signals in an order in which neighbours share their templates, which are made
        once.
        """
        return signals[np.argsort(chirp_scale(take(self._signals, signals)))]


def _rivals(matches: Column, best: float) -> Column:
    """Return which fast matches may truly be above the best."""
    return 1 - matches <= (1 + _RANKING_ERROR) * (1 - best)
