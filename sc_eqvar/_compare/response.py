"""Whether a set's genes follow the cell states as strongly in each group. A loss of regulation shows here.

With b as a gene's slopes on the states in all cells, c as its covariances with them in one unit, and C as the states'
own covariance there, the unit's *response* is

    1 + sum over the genes of b'(c - C b)  /  the mean over all cells of the sum of b' C b.

So it is the genes' slope along the pattern that all units share, and does not move when the states' spread does. The
model between donors compares it. Depth and the condition change the responses of all genes a little. So the typical
gene's change is taken off, and the set is taken as a sample of genes, as in the test of level.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, stdtrit

from .._stats.tails import SIGNIFICANCE, t_pvalue, with_gene_variance
from .._types import Array
from .contrast import Contrast

# A response counts as clear if the states explain this many times what they would by chance.
CLEAR_RESPONSE = 3
# A set's genes follow the same few states, whose measures differ a little between groups, so their errors do not all
# average out. In real cells at 40% of the depth, that moved untouched sets by nearly this much.
SHARED_ERROR = 0.1
MIN_BASELINE_GENES = 10
LEAST_MIDDLE = 0.25  # of the response in all cells. The groups' mean is lower only by noise


class Responses(NamedTuple):
    """Of some genes."""

    excess: Array  # [unit, gene]: b'(c - C b), for each cell
    explained: Array  # [gene]: b' C b, for the average cell
    by_chance: Array  # [gene]: what that would be for a gene that follows no state
    n_cells: Array  # [unit]

    @property
    def is_clear(self) -> bool:
        return bool(self.explained.sum() > CLEAR_RESPONSE * self.by_chance.sum() > 0)

    @property
    def of_units(self) -> Array:
        return 1 + self.excess.sum(axis=1) / self.explained.sum()


class Baseline(NamedTuple):
    """How the responses of single genes change in one contrast."""

    change: float = 0.0
    variance: float = 0.0  # between genes, beyond their noise

    @classmethod
    def of(cls, background: Responses, contrast: Contrast) -> "Baseline":
        """By medians, since some of the background's genes may have lost their regulation."""
        is_clear = background.explained > CLEAR_RESPONSE * background.by_chance
        if is_clear.sum() < MIN_BASELINE_GENES:
            return cls()
        fit = contrast.fit_by_cells(background.n_cells)
        rows = contrast.model.rows(background.excess[np.ix_(contrast.units, is_clear)] / background.explained[is_clear])
        changes, noise = fit.estimate(rows), fit.variance(rows) + 1e-12
        squares = (changes - (change := float(np.median(changes)))) ** 2

        def surplus(variance: float) -> float:
            return float(np.median(squares / (variance + noise)) - chdtri(1, 0.5))

        return cls(change, brentq(surplus, 0, 10 * squares.max()) if surplus(0) > 0 else 0.0)


def compare_responses(responses: Responses, contrast: Contrast, baseline: Baseline) -> tuple[dict[str, Any], Array]:
    """The columns of the table, and each gene's part in the change."""
    fit = contrast.fit_by_cells(responses.n_cells)
    shares, rows = (
        responses.explained / responses.explained.sum(),
        contrast.model.rows(responses.excess[contrast.units]),
    )
    rows = rows / responses.explained.sum()
    parts = fit.estimate(rows) - baseline.change * shares
    # Along a trait, the tested term has a unit of its own.
    between_genes = baseline.variance * shares @ shares + (SHARED_ERROR / contrast.span) ** 2
    variance, df = with_gene_variance(fit.variance(rows.sum(axis=1, keepdims=True)), fit.df, between_genes)
    change, margin = parts.sum(), (stdtrit(df, 1 - SIGNIFICANCE / 2) * np.sqrt(variance)).item()
    pval, of_units = t_pvalue(change, variance, df).item(), responses.of_units[contrast.units]
    # As all effects, it is given over the mean of the groups, whatever their sizes.
    middle = max(float(contrast.model.middle @ of_units), LEAST_MIDDLE)
    change, margin = change / middle, margin / middle
    columns = {"response_effect": change, "response_low": change - margin, "response_high": change + margin}
    return columns | {"pval_response": pval, "unit_responses": (of_units / middle).tolist()}, parts * np.sign(change)
