"""The paper's simulated data."""

from dataclasses import dataclass

import numpy as np

from .._arguments.checks import check_choice, check_integer, check_number, resolve_seed
from .._types import Array, Seed


@dataclass(frozen=True)
class Simulation:
    """Data from a linear Gaussian model.

    Attributes
    ----------
    X
        Cells by genes.
    weights, adjacency
        The true edges; ``[i, j]`` is i → j.
    order
        A true order, sources first.
    error_variances
        Each gene's error variance.
    """

    X: Array
    weights: Array
    adjacency: Array
    order: Array
    error_variances: Array


def simulate(
    n_cells: int,
    n_genes: int,
    *,
    edge_probability: float | None = None,
    weights: str | tuple[float, float] = (0.3, 1.0),
    variances: str = "equal",
    heterogeneity: float = 0.3,
    rng: Seed = 0,
) -> Simulation:
    """Draw a random DAG and data from it. The genes' labels are shuffled, so no tie-break favours the truth.

    Parameters
    ----------
    n_cells, n_genes
        The shape of the data.
    edge_probability
        Chance that a pair is joined. By default ``3 / (2 * n_genes - 2)``.
    weights
        The range of the weights' magnitudes, which are uniform with a random sign; or ``"gaussian"``.
    variances
        ``"equal"`` (all 1), ``"uniform"`` (1 ± ``heterogeneity``), ``"increasing"`` (the same, sorted
        along the true order) or ``"inverse_gamma"`` (shape 3, scale 2).
    heterogeneity
        Half the width of the uniform variances.
    rng
        Seed.
    """
    check_integer("n_cells", n_cells, 1)
    check_integer("n_genes", n_genes, 2)
    check_choice("variances", variances, ("equal", "uniform", "increasing", "inverse_gamma"))
    check_number("heterogeneity", heterogeneity, 0, 1)
    if edge_probability is None:
        edge_probability = min(1.0, 3 / (2 * n_genes - 2))
    check_number("edge_probability", edge_probability, 0, 1)
    random = np.random.default_rng(resolve_seed(rng))

    square = (n_genes, n_genes)
    ordered = np.triu(random.random(square) < edge_probability, 1) * random_weights(random, weights, square)
    if variances == "inverse_gamma":
        spread = 2 / random.gamma(3, size=n_genes)
    else:
        spread = 1 + (variances != "equal") * heterogeneity * random.uniform(-1, 1, n_genes)
    if variances == "increasing":
        spread.sort()
    position = random.permutation(n_genes)
    shuffled, spread = ordered[np.ix_(position, position)], spread[position]
    X = propagate(random.standard_normal((n_cells, n_genes)) * np.sqrt(spread), shuffled)
    return Simulation(X, shuffled, shuffled != 0, np.argsort(position), spread)


def random_weights(random: np.random.Generator, weights: str | tuple[float, float], shape: tuple[int, ...]) -> Array:
    if isinstance(weights, str):
        check_choice("weights", weights, ("gaussian",))
        return random.standard_normal(shape)
    if len(weights) != 2 or not 0 <= weights[0] <= weights[1]:
        raise ValueError(f"`weights` must be 'gaussian' or magnitudes (low, high), not {weights!r}.")
    return random.uniform(*weights, shape) * random.choice([-1, 1], shape)


def propagate(errors: Array, weights: Array) -> Array:
    """Solve X = X @ weights + errors."""
    return np.linalg.solve(np.eye(len(weights)) - weights.T, errors.T).T
