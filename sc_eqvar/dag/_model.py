"""The model's hyperparameters."""

import math
from dataclasses import dataclass

from scipy.special import chdtrc, chdtri

from .._arguments.checks import check_flags, check_integer, check_number

LARGEST_CHI_SQUARE = 1000  # beyond it, the tail is too small for floating point


@dataclass(frozen=True)
class Model:
    """Hyperparameters of the equal-variance score. The defaults are the paper's.

    With :math:`n` cells and :math:`p` genes, a DAG :math:`G` scores

    .. math::

        -|G| \\left(c_0 \\log p + \\tfrac12 \\log(1 + \\alpha / \\gamma)\\right)
        - \\frac{\\alpha p n + \\kappa}{2} \\log \\sum_j \\mathrm{RSS}_j(G).

    Parameters
    ----------
    c0
        Sparsity: each edge has prior odds of ``p ** -c0``.
    alpha
        Power of the likelihood, in (0, 1].
    gamma
        Precision of the prior on edge weights.
    kappa
        Shape of the prior on the error variance.
    max_parents
        Most parents of a gene. None is no cap, or ``n // 2`` where the Gram matrix is singular.
    edge_guard
        Admit a parent only if it also raises that gene's own score-equivalent score. This keeps genes
        of high variance from collecting false parents.
    """

    c0: float = 3.0
    alpha: float = 0.99
    gamma: float = 0.01
    kappa: float = 0.0
    max_parents: int | None = None
    edge_guard: bool = False

    def __post_init__(self) -> None:
        check_number("c0", self.c0, 0)
        check_number("alpha", self.alpha, 0, 1, above=True)
        check_number("gamma", self.gamma, 0, above=True)
        check_number("kappa", self.kappa, 0)
        check_integer("max_parents", self.max_parents, 1, optional=True)
        check_flags(edge_guard=self.edge_guard)


def edge_cost(model: Model, n_genes: int, n_groups: int = 1) -> float:
    """An edge with a slope in each of several groups costs more, so that chance gives a joint fit as many edges as it
    gives the separate fits together.

    Between independent genes, an edge raises the score by alpha / 2 times a chi-square with `n_groups` degrees of
    freedom.
    """
    cost = model.c0 * math.log(n_genes) + math.log1p(model.alpha / model.gamma) / 2
    if n_groups == 1:
        return cost
    judged = min(2 * cost / model.alpha, LARGEST_CHI_SQUARE)
    return cost + model.alpha / 2 * float(chdtri(n_groups, min(n_groups * chdtrc(1, judged), 0.5)) - judged)


def score_weight(model: Model, n_cells: int, n_genes: int) -> float:
    return (model.alpha * n_genes * n_cells + model.kappa) / 2
