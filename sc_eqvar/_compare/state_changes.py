"""Whether each state's spread and mean differ between groups, and which states tell of one event.

A unit's variance in a state is the mean product of the state's two twins, which is free of counting noise. It is
divided by its mean over the groups, and compared by the model between donors. So is the unit's mean, which comes from
its totals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from .._data.genes.names import GeneIndex
from .._data.matrix.columns import membership
from .._data.scores import ScoreResiduals
from .._data.units import stretches
from .._messages import Notes
from .._states.balance import note_overlap
from .._states.labels import StateLabel
from .._states.learning import StateLearner
from .._states.scoring import ScoredStates
from .._states.tables import EMPTY_STATES, StateTables, cell_table, leading_genes, weight_table
from .._stats.linear_model import Fit
from .._stats.tails import SIGNIFICANCE
from .._types import Array
from .comparison import Comparison
from .contrast import Contrast
from .level import relative_expression

SAME_EVENT = 0.7  # the change in two states' covariance, over the geometric mean of the changes in their variances
# All states shrink alike if there are so many, this share of them shrinks, together they do so this surely,
# and half of them do so on their own.
ALIKE_STATES, ALIKE_SHARE, ALIKE_LEVEL = 4, 0.9, 0.005
OWN_SHARE = 0.1  # of a state's squared loadings. A set that holds less cannot have made its change
# The other genes' weights were learned from these cells, and so echo the set a little. So they must keep this share of
# the state's variance, and that share of its change.
LEAST_LEFT, LEAST_CHANGE = 0.05, 0.5


@dataclass(frozen=True)
class UnitStates:
    covariances: Array  # [unit, state, state], free of counting noise
    means: Array  # [unit, state], in standard deviations of the cells' scores
    score_sd: Array  # [state]
    expression: Array  # [unit, state]: of the genes that rise with it, over its mean

    @classmethod
    def of(cls, comparison: Comparison, scored: ScoredStates, is_gene: Array) -> "UnitStates":
        states = scored.states
        if comparison.depths is None:
            of_genes = comparison.totals[:, states.columns] / comparison.units.n_cells[:, None]
            expression = np.ones((len(of_genes), states.count))
        else:
            relative, shares = (
                relative_expression(comparison, is_gene, states.columns),
                np.maximum(states.loadings, 0) ** 2,
            )
            of_genes, expression = relative * scored.slopes, relative @ shares / np.maximum(shares.sum(axis=0), 1e-300)
        score_sd = np.sqrt(np.mean(scored.twins.sum(axis=0) ** 2, axis=0, dtype=float)) + 1e-300
        means = of_genes @ states.weights.sum(axis=0) / score_sd
        return cls(scored.covariances, means - means.mean(axis=0), score_sd, expression)

    @property
    def spreads(self) -> Array:
        """[unit, state]: standard deviations, in the units of `means`. Each twin holds half of a score."""
        return 2 * np.sqrt(np.maximum(np.linalg.diagonal(self.covariances), 0)) / self.score_sd

    def compare(self, contrast: Contrast, fit: Fit) -> dict[str, Array]:
        """The columns of the table, with an entry for each state."""
        model, covariances = contrast.model, self.covariances[contrast.units]
        rows, of_means = (
            _relative_rows(np.linalg.diagonal(covariances), contrast),
            model.rows(self.means[contrast.units]),
        )
        change, pvals, quantile = fit.estimate(rows), fit.pvalue(rows), stdtrit(fit.df, 0.975)
        margin, mean_margin = (quantile * np.sqrt(fit.variance(values)) for values in (rows, of_means))
        mean_change = fit.estimate(of_means)
        differences = fit.estimate(model.rows(covariances.reshape(len(covariances), -1)))
        return {
            "spread_ratio": _ratio(change),
            "spread_low": _ratio(change - margin),
            "spread_high": _ratio(change + margin),
            "pval": pvals,
            "mean_change": mean_change,
            "mean_low": mean_change - mean_margin,
            "mean_high": mean_change + mean_margin,
            "pval_mean": fit.pvalue(of_means),
            "expression_ratio": 2 ** fit.estimate(model.rows(np.log2(self.expression[contrast.units] + 1e-3))),
            "event": _events(differences.reshape(covariances.shape[1:]), pvals <= SIGNIFICANCE),
            "all_alike": np.full(len(change), _all_alike(rows, fit)),
        }


def compared_states(
    comparison: Comparison, learner: StateLearner, sets: dict[str, Array], index: GeneIndex, notes: Notes
) -> tuple[ScoredStates | None, StateTables]:
    """Learn a cell type's states, and test them. `sets` hold columns, and serve to label the states."""
    if (learned := learner.learn(comparison.scores, sets, notes)) is None:
        return None, StateTables()
    note_overlap(learned[0].overlap, notes)
    return learned[0], _tables(comparison, *learned, index)


def _tables(comparison: Comparison, scored: ScoredStates, labels: list[StateLabel], index: GeneIndex) -> StateTables:
    """Of one cell type, without its name."""
    data, units, of_units = comparison.cells, comparison.units, UnitStates.of(comparison, scored, index.source.is_gene)
    named: dict[str, Any] = {name: [label[k] for label in labels] for k, name in enumerate(StateLabel._fields)}
    named |= {"number": np.arange(len(labels)) + 1, "overlap": scored.overlap}
    tables, of_donors = [], [pd.DataFrame()]
    for contrast in comparison.contrasts if labels else []:
        changes = of_units.compare(contrast, contrast.fit_by_cells(units.n_cells))
        tables.append(pd.DataFrame(named | {"reference": contrast.names[0], "group": contrast.names[1]} | changes))
        if comparison.shows_units:
            table = comparison.by_unit_table(contrast, {"state": named["state"], "group": contrast.names[1]})
            means, spreads = (values[contrast.units].T.ravel() for values in (of_units.means, of_units.spreads))
            of_donors.append(table.assign(mean=means, spread=spreads))
    if not tables:  # networks need no comparison
        untested = dict.fromkeys(EMPTY_STATES.select_dtypes(float), np.nan)
        tables = [pd.DataFrame(untested | named | {"reference": "", "group": data.groups[0]})]
    states = pd.concat(tables)
    of_cells = scored.scores / of_units.score_sd.astype(np.float32)
    of_cells += of_units.means.astype(np.float32)[units.of_cell]
    genes, weights = leading_genes(scored.states, labels, index.names), weight_table(scored.states, index)
    return StateTables(states, genes, cell_table(comparison, of_cells), pd.concat(of_donors), weights)


def _relative_rows(variances: Array, contrast: Contrast) -> Array:
    """Not on the log scale: there the noisier estimates of a shallow group would come out lower."""
    pooled = contrast.midpoints(variances)
    return contrast.model.rows(np.where(pooled > 0, variances / np.where(pooled > 0, pooled, 1), 1))


def own_states(
    comparison: Comparison, scored: ScoredStates, table: pd.DataFrame, sets: dict[str, Array]
) -> pd.DataFrame:
    """The `group`, `state` and `gene_set` where the state's spread changed, but does not without that set's genes.

    `table` has the cell type's states, and `sets` hold columns.
    """
    states, units, changed = scored.states, comparison.units, table[table["pval"] <= SIGNIFICANCE]
    is_in = membership(list(sets.values()), comparison.totals.shape[1])[:, states.columns]
    numbers = np.unique(changed["number"].to_numpy(int)) - 1
    of_set, of_state = np.nonzero(is_in @ states.loadings[:, numbers] ** 2 >= OWN_SHARE)
    if not len(of_set):
        return pd.DataFrame(columns=["group", "state", "gene_set"])
    genes, of_state = np.unique(is_in[of_set].indices), numbers[of_state]
    weights = (states.weights[:, genes][..., of_state] * is_in[of_set][:, genes].toarray().T).astype(np.float32)
    variances = np.zeros((len(units.group), len(of_set)))
    for cells, values in ScoreResiduals(comparison.scores, states.columns[genes]):
        first, second = scored.twins[:, cells][..., of_state] - values @ weights
        for part in stretches(units.of_cell[cells]):
            variances[units.of_cell[cells[part.start]]] += np.sum(first[part] * second[part], axis=0)
    variances /= units.n_cells[:, None] - 1
    whole = np.linalg.diagonal(scored.covariances)[:, of_state]
    is_measured = units.n_cells @ variances >= LEAST_LEFT * (units.n_cells @ whole)
    pairs, tables = pd.DataFrame({"gene_set": np.array(list(sets), object)[of_set], "number": of_state + 1}), []
    for contrast in comparison.contrasts:
        fit = contrast.fit_by_cells(units.n_cells)
        rows, of_whole = (_relative_rows(one[contrast.units], contrast) for one in (variances, whole))
        change, before = fit.estimate(rows), fit.estimate(of_whole)
        stands = is_measured & (fit.pvalue(rows) <= SIGNIFICANCE) & (change * before >= LEAST_CHANGE * before**2)
        tables.append(pairs[~stands].assign(group=contrast.names[1]).merge(changed[["group", "number", "state"]]))
    return pd.concat(tables).drop(columns="number")


def _ratio(change: Array) -> Array:
    """Of the standard deviations, half a step of the tested term above and below its middle."""
    high, low = (np.maximum(1 + half, 0) for half in (change / 2, -change / 2))
    with np.errstate(all="ignore"):
        return np.sqrt(high / low)


def _events(differences: Array, has_changed: Array) -> Array:
    """[state]: a number that is shared by states that changed in the same cells.

    `differences` are those of the states' covariances. Where one set of cells moves several states, they have rank 1.
    """
    of_variances = np.diag(differences) * has_changed
    products = np.outer(of_variances, of_variances)
    return connected_components((products > 0) & (differences**2 > SAME_EVENT**2 * products), directed=False)[1] + 1


def _all_alike(rows: Array, fit: Fit) -> int:
    """-1 if all states shrink, 1 if all grow, and otherwise 0."""
    if rows.shape[1] < ALIKE_STATES:
        return 0
    overall = np.median(rows, axis=1, keepdims=True)
    direction = int(np.sign(fit.estimate(overall).item()))
    is_sure = fit.pvalue(overall).item() <= ALIKE_LEVEL and np.median(fit.pvalue(rows)) <= SIGNIFICANCE
    return direction * bool(is_sure and np.mean(direction * fit.estimate(rows) > 0) >= ALIKE_SHARE)
