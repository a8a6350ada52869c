"""Simulated studies with donors, in which each donor's network is the shared one with small tilts."""

from collections.abc import Sequence

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

ERROR_SD, DONOR_SD, BACKGROUND = 0.5, 0.1, 20_000


def random_weights(random: np.random.Generator, n_genes: int) -> np.ndarray:
    """About one edge a gene, of magnitude 0.3 to 1, from earlier genes to later ones."""
    shape = n_genes, n_genes
    magnitudes = random.uniform(0.3, 1, shape) * np.sign(random.standard_normal(shape))
    return np.triu(magnitudes * (random.random(shape) < 2 / n_genes), 1)


def changed(weights: np.ndarray, change: str | float, random: np.random.Generator) -> np.ndarray:
    if change == "diffuse":
        return 0.7 * weights
    if change == "jitter":
        return np.where(weights != 0, weights + 0.2 * random.standard_normal(weights.shape), 0)
    weights = weights.copy()
    if change == "sparse":
        weights.flat[random.permutation(np.flatnonzero(weights))[:3]] = 0
    return weights


def _expression(weights: np.ndarray, coupling: float, n_cells: int, random: np.random.Generator) -> np.ndarray:
    """With a mean of 1. `coupling` multiplies every covariance of log expression, and keeps the variances."""
    mixing = ERROR_SD * np.linalg.inv(np.eye(len(weights)) - weights)
    variances = np.sum(mixing**2, axis=0)
    shared, own = random.standard_normal((2, n_cells, len(weights)))
    return np.exp(np.sqrt(coupling) * shared @ mixing + np.sqrt((1 - coupling) * variances) * own - variances / 2)


def study(
    seed: int,
    change: str = "none",
    n_donors: tuple[int, int] = (8, 8),
    *,
    n_cells: int = 100,
    n_genes: int = 40,
    coupling: float = 1.0,
    batch: Sequence[int] | None = None,
    odd_donor: bool = False,
) -> ad.AnnData:
    """`change` is "none", "depth" (also a null), "diffuse", "jitter" or "sparse". A batch has a network of its own."""
    random = np.random.default_rng(seed)
    control = random_weights(random, n_genes)
    networks, means = (control, changed(control, change, random)), 0.5 * 20 ** random.random(n_genes)
    of_batch, counts, tables = 0.3 * random.standard_normal(control.shape), [], []
    for donor, is_case in enumerate(np.repeat([0, 1], n_donors)):
        tilt = DONOR_SD * random.standard_normal(control.shape) + (batch[donor] * of_batch if batch else 0)
        weights = np.where(networks[is_case] != 0, networks[is_case] + tilt, 0)
        if odd_donor and donor == 0:
            weights = weights * random.integers(-1, 2, control.shape)
        size = random.lognormal(0, 0.3, round(n_cells * random.uniform(0.4, 1.6)))
        rates = means * random.lognormal(0, DONOR_SD, n_genes)
        if change == "depth" and is_case:
            size, rates[::3] = size / 2, rates[::3] / 4
        levels = _expression(weights, coupling if is_case else 1, len(size), random)
        counts.append(random.poisson(levels * np.outer(size, rates)))
        labels = {
            "condition": ["control", "disease"][is_case],
            "donor": f"d{donor}",
            "batch": f"b{batch and batch[donor]}",
        }
        tables.append(
            pd.DataFrame(labels | {"total_counts": counts[-1].sum(axis=1) + random.poisson(BACKGROUND * size)})
        )
    obs = pd.concat(tables, ignore_index=True).rename(index=str)
    var = pd.DataFrame(index=[f"G{number + 1}" for number in range(n_genes)])
    return ad.AnnData(sparse.csr_matrix(np.vstack(counts), dtype=np.float32), obs, var)


def uneven_study(
    seed: int,
    n_donors: tuple[int, int] = (12, 4),
    spreads: tuple[float, float] = (0.1, 0.35),
    *,
    by_gene: bool = False,
    n_cells: tuple[int, int] = (300, 300),
) -> ad.AnnData:
    """A null in which each donor's covariances are 0.6 ± `spreads` times the network's, so both groups have one mean.

    With `by_gene`, each gene has a factor of its own. A donor's cells are log-uniform between the two `n_cells`.
    """
    random, n_genes = np.random.default_rng(seed), 25
    mixing = ERROR_SD * np.linalg.inv(np.eye(n_genes) - 0.7 * random_weights(random, n_genes))
    of_logs, means, counts, sizes = mixing.T @ mixing, 0.5 * 20 ** random.random(n_genes), [], []
    for spread in np.repeat(spreads, n_donors):
        draws = random.uniform(-spread, spread, n_genes)
        factors = 0.45 * np.outer(1 + draws / 0.7, 1 + draws / 0.7) if by_gene else 0.6 + draws[0]
        covariance = np.log1p(factors * np.expm1(of_logs))  # it is those of expression that are scaled
        np.fill_diagonal(covariance, np.diag(of_logs))
        sizes.append(random.lognormal(0, 0.3, round(np.exp(random.uniform(*np.log(n_cells))))))
        logs = random.multivariate_normal(-np.diag(of_logs) / 2, covariance, len(sizes[-1]), check_valid="ignore")
        counts.append(random.poisson(np.exp(logs) * np.outer(sizes[-1], means)))
    donor, matrix = np.repeat(np.arange(len(sizes)), list(map(len, sizes))), np.vstack(counts)
    labels = {
        "condition": np.where(donor < n_donors[0], "control", "disease"),
        "donor": np.char.add("d", donor.astype(str)),
        "total_counts": matrix.sum(axis=1) + random.poisson(BACKGROUND * np.concatenate(sizes)),
    }
    var = pd.DataFrame(index=[f"G{number + 1}" for number in range(n_genes)])
    return ad.AnnData(sparse.csr_matrix(matrix, dtype=np.float32), pd.DataFrame(labels).rename(index=str), var)


def counted_network(
    seed: int,
    n_cells: int = 2000,
    n_genes: int = 40,
    means: tuple[float, float] = (1, 20),
    *,
    spread: float = 0.0,
    n_programs: int = 0,
    extra_cv: float = 0.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Counts, depths and weights of one group. `spread` is that of the log error variances."""
    random = np.random.default_rng(seed)
    shuffled = random.permutation(n_genes)
    weights = random_weights(random, n_genes)[np.ix_(shuffled, shuffled)]
    errors = random.standard_normal((n_cells, n_genes)) * ERROR_SD * np.sqrt(random.lognormal(0, spread, n_genes))
    loadings = 0.4 * random.standard_normal((n_programs, n_genes)) * random.integers(2, size=(n_programs, n_genes))
    logs = np.linalg.solve(
        np.eye(n_genes) - weights.T, (errors + random.standard_normal((n_cells, n_programs)) @ loadings).T
    ).T
    levels = np.exp(logs - logs.var(axis=0) / 2) * means[0] * (means[1] / means[0]) ** random.random(n_genes)
    if extra_cv:
        levels *= random.gamma(extra_cv**-2, extra_cv**2, levels.shape)
    size = random.lognormal(-0.045, 0.3, n_cells)
    counts = random.poisson(levels * size[:, None])
    return counts, counts.sum(axis=1) + random.poisson(BACKGROUND * size), weights
