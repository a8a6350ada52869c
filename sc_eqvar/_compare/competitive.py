"""Whether a set differs more than random genes of like expression do.

A set's statistic is the log mean of its pairs' z^6, where z is that of the change in the pair's coupling. It is
referred to the mean and spread of the same in random sets, whose genes match its own in expression.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import stdtr

from .._data.genes.names import GeneIndex
from .._runtime.jit import kernel
from .._states.scoring import ScoredStates
from .._stats.linear_model import Fit, with_donor_variance
from .._types import Array
from .comparison import Comparison
from .contrast import Contrast
from .couplings import Couplings
from .moments import network_sums
from .pair_sums import pairs_of
from .response import Baseline, Responses

N_DRAWS = 100
N_NEIGHBOURS = 40  # a gene is stood in for by one of so many that are nearest in expression
MAX_PARTNERS = 25  # each gene of a random set meets so many others, which keeps the cost linear in a large set
MIN_GENES, MAX_GENES = 60, 400  # of the background
MAX_VALUES = 2**22  # its pairs times the units
LEAST_DETECTION = 0.01


def backgrounds(
    comparison: Comparison, scored: ScoredStates | None, index: GeneIndex, min_detection: float
) -> list["Background"]:
    """One for each contrast, or none if the matrix has too few genes."""
    is_usable = index.source.is_gene & (index.unusable == "")
    if not len(columns := _background_columns(comparison, is_usable, min_detection)):
        return []
    expression = comparison.expression(columns)
    ((couplings, with_states),) = network_sums(comparison, columns, [np.arange(len(columns))], scored)
    responses = None if with_states is None else with_states.single_responses()
    return [Background.of(expression, couplings, responses, contrast) for contrast in comparison.contrasts]


def _background_columns(comparison: Comparison, is_usable: Array, min_detection: float) -> Array:
    """Genes of the whole matrix, spread evenly by detection, with all of the most detected. Empty if too few."""
    detection = comparison.detection.min(axis=0)
    usable = np.flatnonzero((detection >= max(min_detection, LEAST_DETECTION)) & is_usable)
    ranked = usable[np.argsort(-detection[usable], kind="stable")]
    size = int(np.clip(np.sqrt(2 * MAX_VALUES / len(comparison.totals)), MIN_GENES, MAX_GENES))
    if len(ranked) > size:  # expression falls fastest among the first genes, so a quarter of the room goes to those
        ranked = ranked[np.r_[: size // 4, np.linspace(size // 4, len(ranked) - 1, size - size // 4).astype(int)]]
    return np.sort(ranked) if len(ranked) >= MIN_GENES else ranked[:0]


@dataclass(frozen=True)
class Background:
    """For one contrast: genes from the whole matrix, by rising expression."""

    fit: Fit  # the same for every set, so that a pair's change does not depend on the set that it is in
    expression: Array
    changes: Array  # [gene, gene], with 0 on the diagonal
    responses: Baseline

    @classmethod
    def of(
        cls, expression: Array, couplings: Couplings, responses: Responses | None, contrast: Contrast
    ) -> "Background":
        fit = contrast.model.fit(with_donor_variance(contrast.model.row_variances(1 / couplings.df[contrast.units, 0])))
        order, changes = np.argsort(expression, kind="stable"), np.zeros((len(expression),) * 2, np.float32)
        one, other = (np.argsort(order)[genes] for genes in pairs_of(len(order)))
        changes[one, other] = changes[other, one] = _pair_changes(couplings, contrast, fit)
        return cls(
            fit, expression[order], changes, Baseline() if responses is None else Baseline.of(responses, contrast)
        )

    def pvalue(self, expression: Array, couplings: Couplings, contrast: Contrast, seed: int) -> float:
        """Of a set's log mean change, among those of random sets whose genes have the same `expression`."""
        n_genes, n_background = len(expression), len(self.expression)
        if n_background < 1.5 * n_genes:  # the random sets would all be much the same
            return np.nan
        nearest = np.searchsorted(self.expression, expression) - N_NEIGHBOURS // 2
        shuffle, offsets = _draws(n_genes, seed)
        drawn = np.clip(nearest, 0, n_background - N_NEIGHBOURS).astype(np.uint32)[shuffle] + offsets
        logs = np.empty(N_DRAWS)
        _log_mean_changes(self.changes, drawn, min(n_genes // 2, MAX_PARTNERS), logs)
        spread = logs.std(ddof=1) * np.sqrt(1 + n_genes / n_background)  # the background is itself a sample of genes
        changes = _pair_changes(couplings, contrast, self.fit)
        # One more pair, with a change of 1, keeps the logarithm of a quiet set from running away.
        observed = np.log((changes.sum() + 1) / (len(changes) + 1))
        return float(stdtr(N_DRAWS - 1, (logs.mean() - observed) / (spread + 1e-12)))


def _pair_changes(couplings: Couplings, contrast: Contrast, fit: Fit) -> Array:
    """[pair]: the sixth power of its z. A cell state moves many pairs a little, so the largest changes count most."""
    squares, of_units = np.empty(couplings.products.shape[1]), contrast.model.unit_coefficients(fit) ** 2
    for pairs, covariances, noise in couplings.blocks(contrast.units):
        rows = contrast.model.rows(covariances)
        variance = (fit.variance(rows) + of_units @ noise) / 2  # the donors' alone would be too noisy for a sixth power
        squares[pairs] = fit.estimate(rows) ** 2 / variance
    return squares * squares * squares


@lru_cache(maxsize=256)
def _draws(n_genes: int, seed: int) -> tuple[Array, Array]:
    """An order of a set's genes, and in that order the neighbour that stands in for each, as [draw, gene]."""
    shuffle = np.random.default_rng(seed).permutation(n_genes)
    offsets = np.random.default_rng(seed).integers(N_NEIGHBOURS, size=(N_DRAWS, n_genes))[:, shuffle]
    return shuffle, np.ascontiguousarray(offsets, np.uint8)


@kernel
def _log_mean_changes(changes: Array, drawn: Array, n_partners: int, logs: Array) -> None:
    """For each of the [draw, gene] sets, in which a gene is paired with the next few, as in a ring."""
    n_genes = drawn.shape[1]
    for draw in range(len(drawn)):
        total, n_pairs = 1.0, 1  # the one more pair
        for place in range(n_genes):
            gene = drawn[draw, place]
            for later in range(place + 1, place + 1 + n_partners):
                partner = drawn[draw, np.uint64(later if later < n_genes else later - n_genes)]
                total += changes[gene, partner]
                n_pairs += partner != gene
        logs[draw] = np.log(total / n_pairs)
