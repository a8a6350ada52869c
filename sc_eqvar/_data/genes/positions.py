"""Where genes lie in the genome, as far as `var` says."""

from typing import Any

import numpy as np
import pandas as pd

from ..._arguments.gene_sets import find_header
from ..._arguments.labels import label
from ..._types import Array
from ..matrix.source import column
from ..obs.labels import MISSING_TEXTS

# Headers, without case or punctuation, as Ensembl's BioMart, GTF files and infercnvpy have them.
HEADERS = (
    ("chromosome", "chromosomename", "chromosomescaffoldname", "chrom", "chr", "seqname", "seqnames"),
    ("start", "startposition", "genestart", "genestartbp", "chromstart"),
    ("end", "endposition", "geneend", "geneendbp", "chromend"),
)
NO_PLACE = ["", *MISSING_TEXTS]
NEIGHBOURING = 500_000  # bases between two genes. Within that they often share enhancers and a chromatin domain


def position_columns(var: Any) -> list[str]:
    """The chromosome's, the start's, and any end's. Empty without the first two."""
    names = list(var.columns)
    found = [names[k] for known in HEADERS if (k := find_header(names, known)) is not None]
    return found if all(find_header(names, known) is not None for known in HEADERS[:2]) else []


def are_neighbours(var: Any, one: Array, other: Array) -> Any:
    """For pairs of rows of `var`, where -1 is none: True, False, or missing where a position is."""
    if not (names := position_columns(var)):
        return pd.array([None] * len(one), "boolean")
    chromosome = np.array([label(name) for name in column(var, names[0], names[0])] + [""], object)
    ends = [
        pd.to_numeric(column(var, name, name).astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
        for name in names[1:]
    ]
    start, end = (np.append(extreme.reduce(ends), np.nan) for extreme in (np.fmin, np.fmax))
    gap = np.maximum(start[one] - end[other], start[other] - end[one])
    is_known = np.isfinite(gap) & ~np.isin(chromosome[one], NO_PLACE) & ~np.isin(chromosome[other], NO_PLACE)
    return pd.arrays.BooleanArray((chromosome[one] == chromosome[other]) & (gap <= NEIGHBOURING), ~is_known)
