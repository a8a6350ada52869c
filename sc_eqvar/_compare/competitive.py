"""Whether a set differs more than random genes of like expression do."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import stdtr

from .._types import Array
from .coupling import Couplings
from .study import Study

N_DRAWS = 100
N_NEIGHBOURS = 40  # a gene is stood in for by one of so many that are nearest in expression
MIN_BACKGROUND = 60
EMPHASIS = 3  # a cell state moves many pairs a little, so a set's largest changes count most


def pair_changes(couplings: Couplings, study: Study) -> Array:
    """[set, pair]: the squared difference over its variance, raised. Unlike the test's, it is the same in any set."""
    rows, noise = study.to_rows @ couplings.covariances, study.row_variances(couplings.noise)
    relative = np.mean(noise / noise.mean(axis=1, keepdims=True), axis=2)
    fit = study.fit(relative + relative.mean(axis=1, keepdims=True) / 2)
    return (2 * fit.estimate(rows) ** 2 / (fit.variance(rows) + np.vecmat(fit.coefficients**2, noise))) ** EMPHASIS


@dataclass(frozen=True)
class Background:
    """Genes from the whole matrix, by rising expression."""

    expression: Array
    changes: Array  # [gene, gene], with 0 on the diagonal

    @classmethod
    def of(cls, expression: Array, couplings: Couplings, study: Study) -> "Background":
        changes, order = np.zeros((len(expression),) * 2, np.float32), np.argsort(expression, kind="stable")
        one, other = np.triu_indices(len(expression), 1)
        changes[one, other] = changes[other, one] = pair_changes(couplings, study)[0]
        return cls(expression[order], changes[np.ix_(order, order)])

    def null_of(self, expression: Array, seed: int) -> tuple[float, float] | None:
        """The mean and spread of the log mean change, over random sets like one with this expression."""
        n_genes, n_background = len(expression), len(self.expression)
        if n_background < max(MIN_BACKGROUND, 1.5 * n_genes):
            return None
        first = np.clip(
            np.searchsorted(self.expression, expression) - N_NEIGHBOURS // 2, 0, n_background - N_NEIGHBOURS
        )
        shuffle, offsets = _draws(n_genes, seed)
        drawn = (first[shuffle, None] + offsets).astype(np.int32)  # [gene, draw]
        # Each gene meets the next few of a shuffled set, which keeps the cost linear in a large one.
        partners = drawn[(np.arange(n_genes) + np.arange(1, min(n_genes // 2, 25) + 1)[:, None]) % n_genes]
        changes = self.changes.take(drawn * n_background + partners).reshape(-1, N_DRAWS)
        n_distinct = np.sum(partners != drawn, axis=(0, 1), dtype=np.int32)
        logs = np.log((changes.sum(axis=0) + 1) / (n_distinct + 1))
        # The background is itself a sample of genes.
        return float(logs.mean()), float(logs.std(ddof=1) * np.sqrt(1 + n_genes / n_background))


@lru_cache(maxsize=1)  # a scan takes its sets by size
def _draws(n_genes: int, seed: int) -> tuple[Array, Array]:
    """An order of a set's genes, and in that order the neighbour that stands in for each, as [gene, draw]."""
    shuffle = np.random.default_rng(seed).permutation(n_genes)
    return shuffle, np.random.default_rng(seed).integers(N_NEIGHBOURS, size=(N_DRAWS, n_genes)).T[shuffle]


def competitive_pvalue(changes: Array, null: tuple[float, float] | None, pval: float) -> float:
    """Never below the set's own p-value: the genes of a real set vary together, and so stand out more by chance."""
    if null is None:
        return np.nan
    observed = np.log((changes.sum() + 1) / (len(changes) + 1))
    return max(float(stdtr(N_DRAWS - 1, (null[0] - observed) / (null[1] + 1e-12))), pval)
