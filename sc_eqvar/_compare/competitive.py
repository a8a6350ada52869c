"""Whether a set differs more than random genes of like expression do."""

from dataclasses import dataclass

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
    """[pair]: the squared difference over its variance, raised. Unlike the test's own, it is the same in any set."""
    rows, noise = study.to_rows @ couplings.covariances, study.row_variances(couplings.noise)
    relative = np.mean(noise / noise.mean(axis=0), axis=1)
    fit = study.fit(relative + relative.mean() / 2)
    return (2 * (fit.coefficients @ rows) ** 2 / (fit.variance(rows) + fit.coefficients**2 @ noise)) ** EMPHASIS


@dataclass(frozen=True)
class Background:
    """Genes from the whole matrix, by rising expression."""

    expression: Array
    changes: Array  # [gene, gene], with NaN on the diagonal

    @classmethod
    def of(cls, expression: Array, couplings: Couplings, study: Study) -> "Background":
        changes, order = np.full((len(expression),) * 2, np.nan, np.float32), np.argsort(expression, kind="stable")
        one, other = np.triu_indices(len(expression), 1)
        changes[one, other] = changes[other, one] = pair_changes(couplings, study)
        return cls(expression[order], changes[np.ix_(order, order)])

    def null_of(self, expression: Array, seed: int) -> tuple[float, float] | None:
        """The mean and spread of the log mean change, over random sets like one with this expression."""
        n_genes, n_background = len(expression), len(self.expression)
        if n_background < max(MIN_BACKGROUND, 1.5 * n_genes):
            return None
        first = np.clip(
            np.searchsorted(self.expression, expression) - N_NEIGHBOURS // 2, 0, n_background - N_NEIGHBOURS
        )
        drawn = first + np.random.default_rng(seed).integers(N_NEIGHBOURS, size=(N_DRAWS, n_genes))
        # Each gene meets the next few of a shuffled set, which keeps the cost linear in a large one.
        shuffled = drawn[:, np.random.default_rng(seed).permutation(n_genes)]
        partners = (np.arange(n_genes)[:, None] + np.arange(1, min(n_genes // 2, 25) + 1)) % n_genes
        changes = self.changes[shuffled[:, :, None], shuffled[:, partners]].reshape(N_DRAWS, -1)
        logs = np.log((np.nansum(changes, axis=1) + 1) / (np.sum(~np.isnan(changes), axis=1) + 1))
        # The background is itself a sample of genes.
        return float(logs.mean()), float(logs.std(ddof=1) * np.sqrt(1 + n_genes / n_background))


def competitive_pvalue(changes: Array, null: tuple[float, float] | None, pval: float) -> float:
    """Never below the set's own p-value: the genes of a real set vary together, and so stand out more by chance."""
    if null is None:
        return np.nan
    observed = np.log((changes.sum() + 1) / (len(changes) + 1))
    return max(float(stdtr(N_DRAWS - 1, (null[0] - observed) / (null[1] + 1e-12))), pval)
