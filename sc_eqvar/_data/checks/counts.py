"""Signs that rows are not independent cells, or that whole numbers are not their counts. See `values.CHECKS`."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from ..._types import Array
from ..genes.names import WHOLE_TRANSCRIPTOME
from ..matrix.columns import picked_columns
from ..matrix.reading import N_PROBED
from ..matrix.values import COUNTS, FRACTIONAL
from ..obs.depth import obs_totals
from .matrix import MatrixRead

COPIES = 0.005  # a smaller share of copies changes no test
EMPTY_TOTAL, EMPTY_SHARE = 200, 0.1  # the usual filter of cells asks for 200 genes
SEGMENTED = re.compile("spatial|centroid|(cell|nucleus)_(area|volume)", re.IGNORECASE)  # imaged cells have no droplets
MEAN_BANDS, BAND_GENES = (0, 0.25, 2, 16), 3000  # genes of like mean are taken together, or abundant ones would rule
SHARED_Z, MIN_SHARING = 5, 3  # chance gives one such pair in millions


def copied_cells(matrix: MatrixRead) -> str | None:
    signatures = matrix.reading.cells["signatures"].T
    is_copy = [pd.Series(one).duplicated().to_numpy() & (one != 0) for one in signatures]
    if (n_copies := np.any(is_copy, axis=0).sum()) <= COPIES * signatures.shape[1]:
        return None
    copies = "exact copies of others" if is_copy[-1].sum() > n_copies / 2 else "copies of others but for some genes"
    return (
        f"has {n_copies:,} cells that are {copies}, as when a sample is joined twice or cells are drawn "
        "with replacement. Duplicates count as new evidence, and give false links and calls. Keep one of each."
    )


def shared_molecules(matrix: MatrixRead) -> str | None:
    reading = matrix.reading
    if matrix.values.kind != COUNTS or not reading.is_typical or copied_cells(matrix) or corrected_counts(matrix):
        return None
    # Neighbouring rows are the likeliest to overlap, and the probe's lie far apart.
    neighbours = sparse.vstack(list(reading.samples.values()) or [reading.probe[:1]], format="csr")[:N_PROBED]
    means = reading.probe.mean(axis=0)
    bands = [np.flatnonzero((means > low) & (means <= high)) for low, high in pairwise(MEAN_BANDS)]
    bands = [genes[np.argsort(-means[genes], kind="stable")[:BAND_GENES]] for genes in bands]
    parts = (picked_columns(rows, genes) for rows in (reading.probe, neighbours) for genes in bands)
    if all(_n_sharing(counts.astype(np.float32).toarray()) < MIN_SHARING for counts in parts):
        return None
    return (
        "has rows that are more alike than two cells can be, so they share molecules, as overlapping metacells or "
        "sums over neighbours do. They are not independent, and give false links and calls. Use the single cells."
    )


def _n_sharing(counts: Array) -> int:
    """Whatever the biology, two cells that were counted apart differ by at least counting noise.

    For their counts x and y, the sum of x y is then at most the geometric mean of the sums of x (x - 1) and y (y - 1).
    """
    products = counts @ counts.T
    repeats = np.diag(products) - counts.sum(axis=1) + 2  # 2 is one more gene with a count of 2
    bound = np.sqrt(np.outer(repeats, repeats))
    is_beyond = np.triu((products - bound) / np.sqrt(products + bound), 1) > SHARED_Z
    # Beside a far deeper cell the bound is too noisy, and a few hopped barcodes pass it.
    is_beyond &= np.abs(np.log10(repeats[:, None] / repeats)) < 1
    return int(min(is_beyond.any(axis=0).sum(), is_beyond.any(axis=1).sum()))


def corrected_counts(matrix: MatrixRead) -> str | None:
    if matrix.values.kind != COUNTS:
        return None
    sums = np.log1p(matrix.reading.cells["total"])
    corrected, counted = (obs_totals(matrix.adata, name, matrix.rows) for name in ("nCount_SCT", "nCount_RNA"))
    if counted is None:
        is_corrected = corrected is not None and np.allclose(sums, np.log1p(corrected), atol=1e-3)
    elif corrected is None:  # shallow cells are given more counts than they had
        has_gained = np.mean(sums > np.log1p(1.2 * counted)) > 0.05
        is_corrected = bool(has_gained and sums.std() < np.log1p(counted).std() / 2)
    else:  # also where some genes are gone
        is_corrected = bool(np.std(sums - np.log1p(corrected)) < np.std(sums - np.log1p(counted)) / 2)
    if not is_corrected:
        return None
    return (
        "seems to hold SCTransform's corrected counts, to judge by nCount_SCT or nCount_RNA. They hide each cell's "
        "true depth, so a difference in depth passes for rewiring. Export the counts of Seurat's RNA assay instead. "
        f"{matrix.pointer}"
    )


def empty_droplets(matrix: MatrixRead) -> str | None:
    totals = matrix.reading.cells["total"]
    if matrix.values.kind not in (COUNTS, FRACTIONAL) or matrix.source.is_gene.sum() < WHOLE_TRANSCRIPTOME:
        return None
    if any(SEGMENTED.search(str(name)) for name in (*matrix.adata.obsm, *matrix.adata.obs.columns)):
        return None
    is_empty = totals < min(EMPTY_TOTAL, np.quantile(totals, 0.999) / 10)
    limits = matrix.options.depth_filter
    if not isinstance(limits, bool):
        is_empty &= totals >= limits[0]
    if is_empty.mean() < EMPTY_SHARE:
        return None
    return (
        f"has {is_empty.sum():,} rows of {len(totals):,} with under {EMPTY_TOTAL} counts, which are probably the empty "
        "droplets of an unfiltered matrix. They hold ambient RNA, and change every link. Use the filtered matrix, or "
        "set a lowest total, as in depth_filter=(500, None)."
    )
