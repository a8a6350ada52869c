"""Signs that donors or groups were measured or processed apart, and then joined. See `values.CHECKS`."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listing
from ..genes.technical import TECHNICAL
from ..matrix.columns import Tally
from ..matrix.values import LOGGED, NORMALIZED, ROOTED, SIGNED
from ..prepared import row_bands
from .matrix import OVERRULE, MatrixRead

# Genes that some people lack, or that one sex alone expresses.
PERSONAL_GENES = re.compile(
    rf"{TECHNICAL['sex-chromosome']}|GST[MT]1|HLA.DRB[3-6]|HLA.DQ[AB]2|UGT2B17|ERAP2|CHURC1|MTRNR2L\d+",
    re.IGNORECASE,
)


COMMON = 0.05  # the share of cells that detect a gene, in every other batch


SURE_DETECTIONS = 25  # a gene that is expected in so many cells of a batch is not missed by chance
# A condition can turn a few genes off, but leaves more of them nearly off. A join leaves many at 0, and none near it.
MANY_ABSENT, ABSENT_SHARE, NEARLY = 10, 0.02, 0.1


def counts_among_others(matrix: MatrixRead) -> str | None:
    cells, kind = matrix.reading.cells, matrix.values.kind
    n_counted = np.sum(cells["whole"] & (cells["high"] > 1))
    if kind not in (LOGGED, NORMALIZED, ROOTED) or n_counted <= 0.02 * len(cells):
        return None
    return (
        f"holds whole counts for {n_counted:,} cells and {kind} for the others, as if differently processed data sets "
        f"were joined. {matrix.pointer} {OVERRULE}"
    )


def different_scales(matrix: MatrixRead) -> str | None:
    examples = {found.description: name for name, found in matrix.normalizations.items()}
    if len(examples) < 2:
        return None
    parts = ", and ".join(f"{scale} in {name!r}" for scale, name in examples.items())
    return f"is {parts}, as if differently processed data sets were joined. {matrix.pointer}"


def different_totals(ratio: float) -> Callable[[MatrixRead], str | None]:
    def check(matrix: MatrixRead) -> str | None:
        totals = pd.Series({name: found.total for name, found in matrix.normalizations.items()}, dtype=float)
        are_exact = all(found.has_equal_totals for found in matrix.normalizations.values())
        # Size factors leave the totals unequal anyway, though not by an order of magnitude.
        if not totals.max() > (ratio if are_exact else 10) * totals.min():
            return None
        return (
            f"was normalized to a total of {totals.min():,.0f} in {totals.idxmin()!r} and of {totals.max():,.0f} in "
            f"{totals.idxmax()!r}, which changes slopes and gives false differences. Normalize all cells together. "
            f"{matrix.pointer}"
        )

    return check


def normalized_twice(matrix: MatrixRead) -> str | None:
    if not any(found.is_repeated for found in matrix.normalizations.values()):
        return None
    return f"was logged and then normalized again, so its values are no longer those of expression. {matrix.pointer}"


def absent_genes(matrix: MatrixRead) -> str | None:
    if matrix.values.kind == SIGNED or (found := _absent_from_groups(matrix) or _absent_from_batches(matrix)) is None:
        return None
    return (
        f"has only zeros for {listing(found[0])} in all cells of {listing(found[1], 4)}, though they are common "
        "elsewhere. An outer join of data sets leaves such zeros, and they look like lower levels and lost links. Join "
        "with join='inner', or leave those genes out with `exclude_genes`."
    )


def _absent_from_groups(matrix: MatrixRead) -> tuple[Any, Any] | None:
    """The genes and the batches. It goes by the few cells of which all genes were kept."""
    probed = matrix.reading.probed
    group = matrix.group[probed]
    detected = (np.unique(group)[:, None] == group) @ (matrix.reading.probe != 0).astype(float)
    sizes = np.unique(group, return_counts=True)[1][:, None]
    expected = sizes * (detected.sum(axis=0) - detected) / np.maximum(len(group) - sizes, 1)
    for code, own, is_sure, least in zip(
        np.unique(group), detected, expected >= SURE_DETECTIONS, NEARLY * expected, strict=True
    ):
        absent, n_nearly = np.flatnonzero(is_sure & (own == 0)), np.sum(is_sure & (own > 0) & (own <= least))
        if len(absent) >= max(MANY_ABSENT, ABSENT_SHARE * is_sure.sum(), 3 * n_nearly):
            return matrix.source.var.index[absent], matrix.batch[matrix.group == code].unique()
    return None


def _absent_from_batches(matrix: MatrixRead) -> tuple[Any, Any] | None:
    codes, reading = matrix.batch.codes, matrix.reading
    if len(matrix.batch.categories) < 4:
        return None
    n_cells, by_batch = np.bincount(codes)[:, None], np.argsort(codes, kind="stable")
    tally = Tally(len(n_cells), reading.columns, reading.matrix.shape[1], detection=True)
    for part, band in row_bands(reading.matrix, reading.positions[by_batch]):
        tally.add(band, codes[by_batch[part]])
    detected = tally.sums
    # Within each group, since a gene may well be off in a whole condition.
    group, absent = matrix.group[np.unique(codes, return_index=True)[1]], np.zeros(detected.shape, bool)
    # The rates are lower bounds.
    rates = np.where((detected > 0) & (n_cells >= 20), (detected - 2 * np.sqrt(detected)) / n_cells, np.inf)
    for in_group in (group == code for code in np.unique(group)):
        lowest = rates[in_group].min(axis=0)
        is_common = (np.isfinite(rates[in_group]).sum(axis=0) >= 2) & (lowest >= COMMON)
        absent[in_group] = (detected[in_group] == 0) & is_common & (n_cells[in_group] * lowest >= SURE_DETECTIONS)
    for gene in np.flatnonzero(absent.any(axis=0)):
        absent[:, gene] &= PERSONAL_GENES.fullmatch(matrix.genes[gene].split("_ENS")[0]) is None
    return (matrix.genes[absent.any(axis=0)], matrix.batch.categories[absent.any(axis=1)]) if absent.any() else None
