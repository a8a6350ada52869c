"""The kept cells' values for some genes, and what the model sees of them."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Array
from .adjustment import Adjustment
from .values import AS_IS, NORMALIZE_AND_LOG

CHUNK_VALUES = 2**18


@dataclass(frozen=True)
class Cells:
    """The kept cells, and how their values are to be treated."""

    groups: list[str]
    group: Array  # positions in `groups`
    sample: Array | None  # a code for each donor
    depth: Array | None
    covariates: pd.DataFrame
    transform: str
    target_sum: float | None
    regress_depth: bool

    def members(self, group: int) -> Array:
        return np.flatnonzero(self.group == group)

    def adjustment(self, group: int, depth: Array | None = None) -> Adjustment:
        """What to regress out of a group. `depth` replaces its cells' own."""
        members = self.members(group)
        if depth is None and self.depth is not None:
            depth = self.depth[members]
        log_depth = np.log(depth) if self.regress_depth and depth is not None else None
        sample = np.zeros(len(members), int) if self.sample is None else self.sample[members]
        return Adjustment(sample, log_depth, self.covariates.iloc[members])

    def adjustments(self) -> list[Adjustment]:
        return [self.adjustment(group) for group in range(len(self.groups))]

    def transformed(self, chunk: sparse.csr_array, members: Array | slice) -> sparse.csr_array:
        data = chunk.data.astype(np.float64)
        if self.transform == NORMALIZE_AND_LOG:
            assert self.depth is not None
            data *= np.repeat(self.target_sum / self.depth[members], np.diff(chunk.indptr))
        if self.transform != AS_IS:
            np.log1p(data, out=data)
        return sparse.csr_array((data, chunk.indices, chunk.indptr), shape=chunk.shape)


@dataclass(frozen=True)
class Expression:
    cells: Cells
    genes: Array
    matrix: sparse.csr_array  # as the user has them, without stored zeros
    positions: Array  # each cell's row, since cutting the dropped rows out would copy a large matrix
    columns: Array  # each gene's column

    def with_genes(self, chosen: Array) -> "Expression":
        return replace(self, genes=self.genes[chosen], columns=self.columns[chosen])

    def stored_chunks(self, members: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
        """All columns of the matrix, for each slice of `members`."""
        step = max(256, CHUNK_VALUES // max(self.matrix.shape[1], 1))
        for start in range(0, len(members), step):
            part = slice(start, start + step)
            yield part, self.matrix[self.positions[members[part]]]

    def raw(self, members: Array) -> Array:
        return self._dense(self.matrix[self.positions[members]]).astype(np.float64, order="C")

    def values(self, members: Array) -> Array:
        return np.concatenate([values for _, values in self.value_chunks(members)])

    def value_chunks(self, members: Array) -> Iterator[tuple[slice, Array]]:
        for part, chunk in self.stored_chunks(members):
            yield part, self._dense(self.cells.transformed(chunk, members[part]))

    def _dense(self, chunk: sparse.csr_array) -> Array:
        return (chunk if len(self.columns) == chunk.shape[1] else chunk[:, self.columns]).toarray()

    def fingerprint(self) -> str:
        """Changes when the values do. Each cell is reduced to one number first, which is much faster."""
        weights = np.zeros(self.matrix.shape[1])
        weights[self.columns] = 1 + np.arange(len(self.columns)) * 7919 % 4093
        sums = np.zeros(len(self.positions))
        for part, chunk in self.stored_chunks(np.arange(len(sums))):
            # The bits of each value are taken as a whole number, so the sums are exact in any order.
            bits = chunk.data.astype(np.float32, copy=False).view(np.uint32) % np.uint32(1_000_003)
            sums[part] = sparse.csr_array((bits, chunk.indices, chunk.indptr), shape=chunk.shape) @ weights
        digest = hashlib.sha256(sums.astype("<f8").tobytes())
        for _, values in self.cells.covariates.items():
            digest.update(pd.factorize(values)[0].astype("<i8").tobytes())
            if values.dtype == float:
                digest.update(values.to_numpy().astype("<f4").tobytes())
        return digest.hexdigest()
