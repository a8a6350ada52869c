"""Which genes can be modelled, and why the others cannot."""

import numpy as np

from .._types import Array
from ..dag._kernels.regression import COLLINEAR
from .cells import KEPT, TooLittleDataError
from .expression import Cells, Expression
from .source import Source
from .values import NORMALIZE_AND_LOG

RARELY_DETECTED = "detected in too few cells"
NOT_FOUND, NAME_REPEATED = "not in the data", "name not unique"
LESS_VARIABLE = "not among the most variable"


def screen(expression: Expression, min_detection: float) -> tuple[Array, Array]:
    """Each gene's status, and the share of cells that detect it in the group where that is lowest."""
    cells, width = expression.cells, expression.matrix.shape[1]
    status, detection = np.full(width, KEPT, dtype=object), np.ones(width)
    for group, name in enumerate(cells.groups):
        members, n_detected = cells.members(group), np.zeros(width)
        first = expression.matrix[expression.positions[members[:1]]].toarray()[0]
        varies = np.zeros(width, bool)
        for _, chunk in expression.stored_chunks(members):
            n_here = np.bincount(chunk.indices, minlength=width)
            n_detected += n_here
            varies |= np.where(first == 0, n_here > 0, n_here < chunk.shape[0])
            if (~varies & (first != 0)).any():
                varies[chunk.indices[chunk.data != first[chunk.indices]]] = True
        detection = np.minimum(detection, n_detected / len(members))
        status[~varies] = f"constant in {name!r}"
    status[detection < min_detection] = RARELY_DETECTED
    return status[expression.columns], detection[expression.columns]


def degenerate(genes: Array, groups: list[str], grams: list[Array], unadjusted: list[Array]) -> Array:
    """Each gene's status after the adjustment, which can leave it nothing, or the same as another gene."""
    status = np.full(len(genes), KEPT, dtype=object)
    for name, gram, before in zip(groups, grams, unadjusted, strict=True):
        flat = np.diag(gram) <= COLLINEAR * before
        status[flat & (status == KEPT)] = f"constant in {name!r} once depth, samples and covariates are removed"
        variance = np.where(flat, np.inf, np.diag(gram))
        for first, second in np.argwhere(np.triu(gram**2 > (1 - 1e-8) * np.outer(variance, variance), 1)):
            if status[first] == status[second] == KEPT:
                status[second] = f"identical to {genes[first]} in {name!r}"
    return status


def rank_by_variance(source: Source, rows: Array, cells: Cells, min_detection: float) -> tuple[Array, Array]:
    """All columns by falling variance within groups, beyond counting noise, and each one's detection."""
    width, n_groups = source.n_genes, len(cells.groups)
    sums = np.zeros((4, n_groups * width))
    for part, chunk in source.chunks(rows):
        n_entries = np.diff(chunk.indptr)
        bins = np.repeat(cells.group[part].astype(np.int64), n_entries) * width + chunk.indices
        values, noise = cells.transformed(chunk, part).data, np.zeros(chunk.nnz)
        if cells.transform == NORMALIZE_AND_LOG:
            one_fewer = chunk.copy()
            one_fewer.data = np.maximum(one_fewer.data - 1, 0)
            # For a Poisson count X, the mean of X (f(X) - f(X - 1))^2 is close to the variance of f(X).
            noise = chunk.data * (values - cells.transformed(one_fewer, part).data) ** 2
        for total, weights in zip(sums, (chunk.data != 0, values, values**2, noise), strict=True):
            total += np.bincount(bins, weights, len(total))
    detected, mean, square, noise = sums.reshape(4, n_groups, width) / np.bincount(cells.group)[:, None]
    detection, excess = detected.min(axis=0), (square - mean**2 - noise).mean(axis=0)
    usable = np.flatnonzero((detection >= min_detection) & (detection > 0))
    return usable[np.argsort(-excess[usable], kind="stable")], detection


def detection_advice(detection: Array, min_detection: float) -> str:
    """How many genes would pass lower thresholds."""
    lower = [level for level in (0.25, 0.1, 0.05, 0.02, 0.01) if level < min_detection][:3]
    return ", ".join(f"{np.sum(detection >= level)} at {level:g}" for level in lower)


def require_genes(status: Array, detection: Array, min_detection: float) -> None:
    if (n_kept := np.sum(status == KEPT)) < 2:
        passing = detection_advice(detection, min_detection)
        raise TooLittleDataError(
            f"Only {n_kept} of {len(status):,} genes can be used, and a network needs at least 2. Left out: "
            f"{gene_losses(status)}. "
            + (f"With `min_detection` below {min_detection:g}, this many would pass: {passing}. " * bool(passing))
            + "Lower it, or choose genes or cells with more counts."
        )


def gene_losses(status: Array) -> str:
    reasons, counts = np.unique(status[status != KEPT].astype(str), return_counts=True)
    return "; ".join(f"{count:,} {reason}" for reason, count in zip(reasons, counts, strict=True))
