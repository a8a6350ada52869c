"""The one table of each unit's moments, from which coupling, wiring and shared fluctuation are all tested.

It is the only step of those tests that reads cells. Each set's part stands alone, and can be sent to a worker.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.genes.names import GeneIndex
from .._data.scores import ScoreResiduals
from .._states.scoring import ScoredStates
from .._types import Array
from .comparison import Comparison
from .couplings import Couplings, moderated_variances
from .pair_sums import PairSums
from .together import SharedVariance, shared_variances
from .wiring import StateProducts, StateSums

NO_GENES = np.empty(0, np.int64)


class GeneSet(NamedTuple):
    name: str
    columns: Array  # of all its genes, in the matrix
    network: Array = NO_GENES  # the well-detected ones, whose pairs count: ascending positions among the comparison's


class SetMoments(NamedTuple):
    """One set's part of the table. What cannot be had for it is None."""

    name: str
    genes: Array = NO_GENES  # the names of those of its network
    expression: Array = NO_GENES  # and their means
    couplings: Couplings | None = None
    with_states: StateSums | None = None
    shared_variance: SharedVariance | None = None
    all_genes: Array = NO_GENES  # the names of those of `shared_variance`


def unit_moments(
    comparison: Comparison, sets: list[GeneSet], scored: ScoredStates | None, index: GeneIndex, seed: int
) -> list[SetMoments]:
    shared: Sequence[SharedVariance | None] = [None] * len(sets)
    if scored is not None and comparison.depths is not None:
        shared = shared_variances(comparison, scored, [one.columns for one in sets], index.genes_by_name, seed)
    genes = np.unique(np.concatenate([one.network for one in sets]))
    networks = {one.name: np.searchsorted(genes, one.network) for one in sets if len(one.network)}
    sums = dict(
        zip(
            networks,
            network_sums(comparison, comparison.cells.columns[genes], list(networks.values()), scored),
            strict=True,
        )
    )
    names, expression = comparison.cells.genes, comparison.expression(comparison.cells.columns)
    moments = []
    for one, of_set in zip(sets, shared, strict=True):
        couplings, with_states = sums.get(one.name, (None, None))
        of_network = names[one.network], expression[one.network], couplings, with_states
        moments.append(SetMoments(one.name, *of_network, of_set, index.names[of_set.columns if of_set else NO_GENES]))
    return moments


def network_sums(
    comparison: Comparison, columns: Array, sets: list[Array], scored: ScoredStates | None = None
) -> list[tuple[Couplings, StateSums | None]]:
    """In one pass over the cells. `sets` hold ascending positions among the `columns`."""
    if not sets:
        return []
    data, units, depths, scores = (
        comparison.cells,
        comparison.units,
        comparison.depths,
        ScoreResiduals(comparison.scores, columns),
    )
    plain = PairSums(len(units.group), len(columns), sets)
    with_states = None if scored is None else StateProducts(comparison, scored, columns, sets)
    for cells, residuals in scores:
        plain.add(units.of_cell[cells], residuals)
        if with_states is not None:
            with_states.add(cells, residuals)

    competition, df = np.zeros((len(units.group), len(columns))), units.n_cells[:, None] - 1.0
    if depths is not None:
        inverse_depth = data.noise_factor * units.sums(comparison.scores.weights / depths.common) / units.n_cells
        shares = depths.shares[:, columns] - depths.mean_shares[:, None] / 2
        competition = shares[units.group] * inverse_depth[:, None]
    variances, slopes = moderated_variances(plain.squares(), df, units.group), scores.means**2
    couplings = [
        Couplings(
            packed[:, : -len(genes)], variances.take(genes, axis=1), df, slopes[genes], competition.take(genes, axis=1)
        )
        for genes, packed in zip(sets, plain.of_sets(), strict=True)
    ]
    return list(zip(couplings, [None] * len(sets) if with_states is None else with_states.of_sets(), strict=True))
