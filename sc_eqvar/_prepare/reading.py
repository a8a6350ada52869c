"""Read the chosen cells once: a summary of each over all genes, and the columns that are wanted."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._messages import listing, progress_bar
from .._types import Array
from .kernels import CELL, pick_columns, summarize
from .source import Source

N_PROBED = 200
N_PROBED_PER_BATCH, MAX_PROBED_BATCHES = 8, 250


@dataclass(frozen=True)
class Reading:
    cells: Array  # of kernels.CELL
    matrix: sparse.csr_array  # the wanted columns
    probe: sparse.csr_array  # a few whole rows, evenly spread, that show what kind of values these are
    samples: dict[int, sparse.csr_array]  # a few whole rows of each batch
    other_totals: Array  # of the features that are not genes


def read(source: Source, rows: Array, columns: Array, gene_names: Array, batch: Array | None = None) -> Reading:
    cells, scratch = np.zeros(len(rows), CELL), np.empty(source.n_genes + 1)
    probed = np.unique(np.linspace(0, len(rows) - 1, N_PROBED).astype(int))
    sampled = _first_of_batches(np.empty(0, int) if batch is None else batch)
    saved, other_totals = np.unique(np.concatenate([probed, *sampled.values()])), np.zeros(len(rows))
    picker, probes, not_finite = _ColumnPicker(source.n_genes, columns, len(rows)), [], set()
    with progress_bar("Reading", total=len(rows), unit=" cells") as bar:
        for part, chunk in source.chunks(rows):
            genes = source.genes_alone(chunk)
            summarize(genes.data, genes.indptr.astype(np.int64), cells[part], scratch)
            if genes is not chunk:
                other_totals[part] = chunk @ ~source.is_gene
            if not np.isfinite(cells["total"][part] + other_totals[part]).all():
                not_finite.update(chunk.indices[~np.isfinite(chunk.data)])
            picker.add(chunk, chunk.indptr.astype(np.int64), part)
            if len(here := saved[(saved >= part.start) & (saved < part.stop)]):
                probes.append(genes[here - part.start])
            bar.update(chunk.shape[0])
    if not_finite:
        raise ValueError(
            f"{source.name} has NaN or infinite values in the genes {listing(gene_names[sorted(not_finite)])}. "
            "Remove those genes or cells, or use a matrix of counts. Gaps from an outer join of data sets "
            "are not zeros: join with join='inner'."
        )
    whole_rows = sparse.vstack(probes, format="csr").astype(np.float64)
    samples = {code: whole_rows[np.searchsorted(saved, own)] for code, own in sampled.items()}
    return Reading(cells, picker.matrix(), whole_rows[np.searchsorted(saved, probed)], samples, other_totals)


def _first_of_batches(batch: Array) -> dict[int, Array]:
    codes = np.unique(batch)
    codes = codes[:: max(1, -(-len(codes) // MAX_PROBED_BATCHES))]
    return {code: np.flatnonzero(batch == code)[:N_PROBED_PER_BATCH] for code in codes}


class _ColumnPicker:
    """Grows its arrays in place: stacking the chunks at the end would hold them twice."""

    def __init__(self, n_genes: int, columns: Array, n_rows: int) -> None:
        self._slots = np.full(n_genes, -1, np.int32)
        self._slots[columns] = np.arange(len(columns))
        self._shape = n_rows, len(columns)
        self._indptr = np.zeros(n_rows + 1, np.int64)
        self._values: Array = np.empty(0, np.uint16)  # which holds nearly all counts, and is widened for anything else
        self._columns = np.empty(0, np.int32)

    def add(self, chunk: sparse.csr_array, indptr: Array, part: slice) -> None:
        size, ends = self._indptr[part.start], self._indptr[1:][part]
        values = np.empty(min(chunk.nnz, chunk.shape[0] * self._shape[1]) + 1, chunk.dtype)
        self._resize(size + len(values))
        indices = chunk.indices.astype(np.int32, copy=False)
        pick_columns(chunk.data, indices, indptr, self._slots, values, self._columns[size:], ends)
        values = values[: ends[-1]]
        with np.errstate(invalid="ignore"):
            if not np.array_equal(values.astype(self._values.dtype), values):
                self._values = self._values.astype(chunk.dtype)
        self._values[size : size + len(values)] = values
        ends += size

    def _resize(self, size: int) -> None:
        self._values.resize(size, refcheck=False)
        self._columns.resize(size, refcheck=False)

    def matrix(self) -> sparse.csr_array:
        self._resize(size := self._indptr[-1])
        indptr = self._indptr.astype(np.int32) if size < 2**31 else self._indptr
        return sparse.csr_array((self._values, self._columns, indptr), shape=self._shape)
