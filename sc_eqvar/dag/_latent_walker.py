"""The memory behind a chain of the latent model. Its state is a DAG with its values, and not an order."""

import networkx as nx
import numpy as np

from .._types import Array
from ._kernels import latent
from ._kernels.families import Families, new_belief, new_families
from ._kernels.latent_moves import CENTRE, SPREAD, Latent
from ._kernels.orders import Best, Steps, Sums
from ._kernels.regression import new_workspace
from ._problem import Problem

MAX_PARENTS = 12
DEFAULT_C0 = 1.5
CLEAR_CORRELATION = 5  # standard errors, for the first parents


def edge_odds(n_genes: int, c0: float, size: int) -> Array:
    """The first edge must stand well out among all pairs. Once there are as many edges as genes, the odds are 1 / p."""
    return 1.5 * np.log(np.minimum(np.arange(1, size + 1) / n_genes, 1)) - (1 + c0 - DEFAULT_C0) * np.log(n_genes)


def latent_unit(problem: Problem) -> float:
    """The median gene's latent variance, in which the priors are stated."""
    variances = np.diag(problem.gram) / (problem.n_cells - 1)
    return float(np.median(np.maximum(variances - (0 if problem.noise is None else problem.noise), 0.05 * variances)))


class LatentWalker:
    can_exchange = False  # with hundreds of continuous values, warmer copies would never be accepted
    n_groups = 1

    def __init__(self, problem: Problem) -> None:
        n_genes, n_programs, model = problem.n_genes, problem.n_programs, problem.model
        covariance, noise = (
            problem.gram / (problem.n_cells - 1),
            np.zeros(n_genes) if problem.noise is None else problem.noise,
        )
        self.unit = latent_unit(problem)
        size, n_slots = n_genes + n_programs, n_programs + min(model.max_parents or MAX_PARENTS, n_genes - 1)
        self._problem, self.kept = problem, new_families(n_genes, n_slots)
        self.state = Latent(
            observed=np.pad(covariance / self.unit, (0, n_programs)),
            noise=np.append(noise / self.unit, np.ones(n_programs)),
            allowed=problem.allowed,
            edge_odds=edge_odds(n_genes, model.c0, n_genes * n_slots + 1),
            n_cells=model.alpha * (problem.n_cells - 1),
            n_programs=n_programs,
            families=new_families(n_genes, n_slots),
            edges=np.zeros((n_genes, n_genes), bool),
            n_edges=np.zeros(1, int),
            variances=np.array([0.0, 1.0]),
            belief=new_belief(size, n_slots),
            stream=np.zeros(1, np.uint64),
            trial=new_families(4, n_slots),
            local=new_belief(2 * n_slots + 2, n_slots),
            nodes=np.zeros(size + 1, int),
            marked=np.zeros(n_genes, bool),
            diagonal=np.zeros(size),
            work=new_workspace(size),
        )

    @property
    def order(self) -> Array:
        return _topological_order(self.state.edges)

    @property
    def variance_spread(self) -> float:
        return float(self.state.variances[SPREAD])

    def visit(self, orders: Array, weights: Array, sums: Sums) -> Array:
        """Start from the last order: each gene's parent is the predecessor that it is most correlated with."""
        problem, state, first = self._problem, self.state, self.state.n_programs
        families, n_genes, position = state.families, problem.n_genes, np.argsort(orders[-1])
        variances = np.diag(state.observed)[:n_genes]
        strengths, directions = np.linalg.eigh(problem.correlation)
        leading = directions[:, ::-1][:, :first] * np.sqrt(np.maximum(strengths[::-1][:first] - 1, 0.05))
        families.parents[:, :first], families.weights[:] = n_genes + np.arange(first), 0
        families.weights[:, :first] = 0.8 * leading * np.sqrt(variances)[:, None]
        left = problem.correlation - leading @ leading.T
        closeness = np.abs(left) * (problem.allowed & (position < position[:, None]))
        closest, has_parent = (
            closeness.argmax(axis=1),
            closeness.max(axis=1) * np.sqrt(problem.n_cells) > CLEAR_CORRELATION,
        )
        families.parents[:, first], families.n_parents[:] = closest, first + has_parent
        families.weights[:, first] = left[np.arange(n_genes), closest] * np.sqrt(variances / variances[closest])
        families.variance[:] = np.maximum(variances - state.noise[:n_genes], 0.1)
        state.edges[:], state.n_edges[0], state.variances[CENTRE] = False, has_parent.sum(), 0
        state.edges[closest[has_parent], np.flatnonzero(has_parent)] = True
        for own, kept in zip(families, self.kept, strict=True):
            kept[:] = own
        return self._assessment()[:1]

    def advance(self, steps: Steps, sums: Sums, best: Best) -> int:
        latent.advance(self.state, steps, sums, best, self.kept)
        return len(steps.uniforms)

    def describe(self, best: Best, sums: Sums) -> tuple[Array, float]:
        weights = self.values(self.kept)[0]
        sums.slope[:], sums.frequency[:], sums.probability[:] = weights.T, weights.T != 0, weights.T != 0
        return _topological_order(weights != 0), best.score[0]

    def evidence(self) -> float:
        return float(self._assessment()[1])

    def _assessment(self) -> Array:
        latent.assess(self.state, out := np.zeros(2))
        return out

    def values(self, families: Families) -> tuple[Array, Array, Array]:
        """In the data's units: the weights as [source, target], loadings as [gene, program], and error variances."""
        n_genes = len(families.child)
        weights = np.zeros((len(self.state.noise), n_genes))
        gene, slot = np.nonzero(np.arange(families.parents.shape[1]) < families.n_parents[:, None])
        weights[families.parents[gene, slot], gene] = families.weights[gene, slot]
        return weights[:n_genes], weights[n_genes:].T * np.sqrt(self.unit), families.variance * self.unit


def _topological_order(edges: Array) -> Array:
    return np.array(list(nx.topological_sort(nx.from_numpy_array(edges, create_using=nx.DiGraph))))
