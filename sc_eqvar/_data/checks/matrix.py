"""What the checks of a matrix go by."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._types import Array
from ..matrix.reading import N_PROBED, Reading, read
from ..matrix.source import Source, other_sources
from ..matrix.values import (
    COUNTS,
    FRACTIONAL,
    LOGGED,
    NORMALIZED,
    SIGNED,
    Normalization,
    Values,
    classify,
    find_normalization,
)
from ..options import Options

OVERRULE = "To overrule this check, pass normalize=True or normalize=False."


@dataclass(frozen=True)
class MatrixRead:
    adata: AnnData
    source: Source
    rows: Array
    reading: Reading
    values: Values
    batch: pd.Categorical  # of each cell that was read
    group: Array
    genes: Array  # the names of the columns that were read
    options: Options

    @cached_property
    def other_matrix(self) -> tuple[str | None, str]:
        return _best_other_matrix(self.adata, self.source)

    @property
    def pointer(self) -> str:
        return self.other_matrix[1]

    @cached_property
    def normalizations(self) -> dict[str, Normalization]:
        """Of the batches in which one can be read."""
        samples = {} if self.values.kind in (COUNTS, SIGNED) else self.reading.samples
        found = {self.batch.categories[code]: find_normalization(rows) for code, rows in samples.items()}
        return {
            name: one
            for name, one in found.items()
            if one is not None and (one.share_on_lattice > 0.5 or one.is_repeated)
        }

    @property
    def has_left_the_lattice(self) -> bool:
        """Whether the values of a cell are no longer a function of its whole counts alone."""
        found = self.values.normalization
        is_off = found is None or (found.share_on_lattice <= 0.5 and not found.is_repeated)
        return self.values.kind not in (COUNTS, SIGNED) and is_off


def _best_other_matrix(adata: AnnData, source: Source) -> tuple[str | None, str]:
    """The kind of values in the object's most useful other matrix, and a sentence that points to it."""
    found: dict[str, str] = {}
    for argument, other in other_sources(adata, source).items():
        rows, names = np.arange(min(N_PROBED, adata.n_obs)), np.arange(other.n_genes)
        try:
            found.setdefault(classify(read(other, rows, np.empty(0, int), names)).kind, argument)
        except ValueError:  # a layer with gaps would not serve
            continue
    for kind in (COUNTS, FRACTIONAL, NORMALIZED, LOGGED):
        if kind in found:
            return kind, f"Pass {found[kind]}, which holds {kind}."
    return None, "Put the raw counts in a layer, and name it with `layer=`."
