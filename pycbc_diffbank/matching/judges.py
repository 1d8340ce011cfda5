"""Each kind's index for any templates and signals, which need not lie in a problem's region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Table
from ..parameters import chirp_scale, concatenate, row_count, take
from ..problem.prepared import PreparedProblem
from .harmonic.embedding import Embedding
from .harmonic.index import HarmonicIndex, locate
from .harmonic.whitening import Whitener
from .index import Index, Located, join_whitened
from .sky.space import sky_index
from .sky.whitening import SkyWhitener
from .strain.index import StrainIndex, located_strains
from .strain.sampling import Sampling
from .strain.whitening import StrainWhitener

_STRAIN_FREQUENCIES = 320  # These only rank templates; a full grid then gives the match.


Judge = tuple[Index, Callable[[Table], Located]]  # the templates, and how signals meet them


class Kind(NamedTuple):
    judge: Callable[[PreparedProblem, Table, Table], Judge]  # from templates and signals
    signals_at_once: int
    widest: float  # the ratio of the signals' chirp scales that one judge serves


def kind_for(problem: PreparedProblem, templates: Table, signals: Table) -> Kind:
    one_harmonic = all(map(problem.waveforms.one_harmonic, (signals, templates)))
    return AT_NODES if one_harmonic else AS_STRAINS


def _at_nodes(problem: PreparedProblem, templates: Table, signals: Table) -> Judge:
    typical = _spread(signals, 2000)
    whitener = Whitener(problem, typical)
    bank = whitener(templates)
    # Templates lend the embedding its axes where signals are few.
    apart = np.abs(np.log(chirp_scale(templates) / np.median(chirp_scale(signals))))
    embedding = Embedding(
        join_whitened([whitener(typical), bank.take(np.argsort(apart)[:200])]),
        whitener.quadrature.frequencies,
        problem.widest_mismatch,
    )
    index = HarmonicIndex(embedding, bank, 1.0)
    return index, lambda rows: locate(embedding, whitener(rows))


def _as_strains(problem: PreparedProblem, templates: Table, signals: Table) -> Judge:
    sampling = Sampling(problem, concatenate([_spread(signals, 24), _spread(templates, 8)]))
    bins = sampling.bins(_STRAIN_FREQUENCIES)
    if problem.sky_maximization_method:
        whitener: StrainWhitener = SkyWhitener(sampling, bins)
        index: Index = sky_index(whitener, whitener(templates), 1.0)
    else:
        whitener = StrainWhitener(sampling, bins)
        index = StrainIndex(whitener.scaled_f, whitener(templates), 1.0)
    return index, lambda rows: located_strains(whitener(rows))


def _spread(table: Table, most: int) -> Table:
    return take(table, slice(None, None, -(-row_count(table) // most)))


# Nodes and embeddings suit a narrow range of masses. Strains are too costly to make for each range.
AT_NODES, AS_STRAINS = Kind(_at_nodes, 32_768, 1.6), Kind(_as_strains, 512, np.inf)
