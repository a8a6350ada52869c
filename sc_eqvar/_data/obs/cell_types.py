"""Each cell type's mean expression, by which a state can be told as another type's markers."""

import re
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._types import Array
from ..matrix.source import Source, column
from .labels import labelled

CELL_TYPE_COLUMN = re.compile(
    r"(.*[\W_])?cell[\W_]?(types?|class)([\W_].*)?|cell_ontology_class|annotation", re.IGNORECASE
)

N_CELLS, MIN_CELLS = 200, 20  # of each type
MOST_DETECTION = 0.995  # beyond it, so many cells say nothing of the mean count


class Profile(NamedTuple):
    """Of a cell type. Each has an entry for each column."""

    shares: Array  # of the counts
    detection: Array  # the share of the cells


class TypeProfiles:
    """They are read when they are first needed. Types outside `mask_obs` count too: their RNA is in the sample."""

    def __init__(self, source: Source, cell_type: pd.Categorical | None) -> None:
        self._source, self.cell_type, self._lock = source, cell_type, threading.Lock()
        self._profiles: dict[str, Profile] | None = None

    @classmethod
    def of(cls, adata: AnnData, source: Source, key: str | None, argument: str = "cell_type_key") -> "TypeProfiles":
        """Without `key`, the types are those of an evident column, if there is one."""
        key = key or cell_type_column(adata)
        return cls(source, None if key is None else labelled(adata, key, argument))

    def type_of(self, rows: Array) -> str | None:
        """That of most of them."""
        if self.cell_type is None or not len(codes := self.cell_type.codes[rows][self.cell_type.codes[rows] >= 0]):
            return None
        return str(self.cell_type.categories[np.bincount(codes).argmax()])

    def other_than(self, rows: Array) -> dict[str, Profile]:
        """Of the types but that of most of `rows`."""
        if (own_type := self.type_of(rows)) is None:
            return {}
        with self._lock:
            if self._profiles is None:
                self._profiles = {name: _profile(values) for name, values in self.samples()}
        return {name: profile for name, profile in self._profiles.items() if name != own_type}

    def samples(self) -> Iterator[tuple[str, sparse.csr_array]]:
        """Some whole rows of each type, if there are several types."""
        assert self.cell_type is not None
        members = pd.Series(np.arange(len(self.cell_type))).groupby(self.cell_type, observed=True).indices
        members = {
            name: cells[:: -(-len(cells) // N_CELLS)] for name, cells in members.items() if len(cells) >= MIN_CELLS
        }
        if len(members) > 1:
            rows = np.sort(np.concatenate(list(members.values())))
            values = self._source.genes_alone(self._source.rows(rows))
            yield from ((str(name), values[np.searchsorted(rows, cells)]) for name, cells in members.items())


def _profile(values: sparse.csr_array) -> Profile:
    totals = np.nan_to_num(values.sum(axis=0), posinf=0, neginf=0)
    return Profile(totals / max(np.abs(totals).sum(), 1e-300), (values != 0).mean(axis=0))


def poisson_mean(detection: Array | float) -> Array:
    """The mean of a Poisson count that is not zero in this share of the cells."""
    return -np.log1p(-np.clip(detection, 1e-9, MOST_DETECTION))


def cell_type_column(adata: AnnData) -> str | None:
    """The first column of obs that evidently holds cell types."""
    names = (name for name in adata.obs.columns if isinstance(name, str) and CELL_TYPE_COLUMN.fullmatch(name))
    return next((name for name in names if not pd.api.types.is_float_dtype(column(adata.obs, name, name))), None)
