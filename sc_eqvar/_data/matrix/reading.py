"""The one pass over the user's matrix: a summary of each cell over all genes, and the values that are wanted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._messages import listing, progress_bar
from ..._types import Array
from .columns import ColumnPicker, compiled_parts
from .source import Source
from .summaries import CELL, sign, summarize
from .whole_rows import WholeRows

N_PROBED = 200
N_PROBED_PER_BATCH, MAX_PROBED_BATCHES = 8, 250


@dataclass(frozen=True)
class Reading:
    rows: Array  # in the user's matrix, ascending
    cells: Array  # of summaries.CELL
    other_totals: Array  # of the features that are not genes
    matrix: sparse.csr_array | WholeRows
    positions: Array  # of the cells in `matrix`
    columns: Array  # of the wanted genes in `matrix`
    probe: sparse.csr_array  # a few whole rows, evenly spread, that show what kind of values these are
    samples: dict[int, sparse.csr_array]  # a few whole rows of each batch
    is_typical: bool = True  # of the matrix. Slow checks pass over the smaller cell types of a scan

    @property
    def probed(self) -> Array:
        """The positions of the `probe` among these cells."""
        return _spread(len(self.rows))

    def of_rows(self, source: Source, rows: Array, batch: Array, *, is_typical: bool) -> "Reading":
        """Some of the cells of a reading that has whole rows."""
        chosen, probes = np.searchsorted(self.rows, rows), _Probes(len(rows), batch)
        positions = self.positions[chosen]
        probe, samples = probes.of(source.genes_alone(self.matrix[positions[probes.cells]]))
        summaries = self.cells[chosen], self.other_totals[chosen]
        return Reading(rows, *summaries, self.matrix, positions, self.columns, probe, samples, is_typical)


def read(
    source: Source,
    rows: Array,
    columns: Array,
    gene_names: Array,
    batch: Array | None = None,
    *,
    whole_rows: bool = False,
) -> Reading:
    """A network needs its `columns` alone. A comparison needs `whole_rows`, which are kept together by `batch`."""
    cells, other_totals, probes = np.zeros(len(rows), CELL), np.zeros(len(rows)), _Probes(len(rows), batch)
    labels, saved = np.zeros(len(rows)) if batch is None else batch, []
    kept = WholeRows(source.n_genes, labels) if whole_rows else ColumnPicker(columns, len(rows))
    for part, chunk in _summarized_chunks(source, rows, gene_names, cells, other_totals):
        kept.add(chunk, part)
        if len(here := probes.cells[(probes.cells >= part.start) & (probes.cells < part.stop)]):
            saved.append(chunk[here - part.start])
    probe, samples = probes.of(source.genes_alone(sparse.vstack(saved, format="csr")))
    matrix, places = (kept, columns) if isinstance(kept, WholeRows) else (kept.matrix(), np.arange(len(columns)))
    return Reading(rows, cells, other_totals, matrix, np.arange(len(rows)), places, probe, samples)


def _summarized_chunks(
    source: Source, rows: Array, gene_names: Array, cells: Array, other_totals: Array
) -> Iterator[tuple[slice, sparse.csr_array]]:
    """Fill `cells` and `other_totals` on the way, and refuse values that are not finite."""
    scratch, not_finite = np.empty(source.n_genes + 1), set()
    weights = np.random.default_rng(0).random(source.n_genes)
    with progress_bar("Reading", total=len(rows), unit=" cells") as bar:
        for part, chunk in source.chunks(rows):
            genes = source.genes_alone(chunk)
            summarize(genes.data, genes.indptr.astype(np.int64), cells[part], scratch)
            sign(*compiled_parts(genes)[:2], genes.indptr.astype(np.int64), weights, cells[part])
            if genes is not chunk:
                other_totals[part] = chunk @ ~source.is_gene
            if not np.isfinite(cells["total"][part] + other_totals[part]).all():
                not_finite.update(chunk.indices[~np.isfinite(chunk.data)])
            yield part, chunk
            bar.update(chunk.shape[0])
    if not_finite:
        raise ValueError(
            f"{source.name} has NaN or infinite values in the genes {listing(gene_names[sorted(not_finite)])}. "
            "Remove those genes or cells, or use a matrix of counts. Gaps from an outer join of data sets "
            "are not zeros: join with join='inner'."
        )


class _Probes:
    """The few `cells` whose whole rows are looked at."""

    def __init__(self, n_cells: int, batch: Array | None) -> None:
        self._spread = _spread(n_cells)
        self._of_batches = _first_of_batches(np.empty(0, int) if batch is None else batch)
        self.cells = np.unique(np.concatenate([self._spread, *self._of_batches.values()]))

    def of(self, whole_rows: sparse.csr_array) -> tuple[sparse.csr_array, dict[int, sparse.csr_array]]:
        whole_rows = whole_rows.astype(np.float64)
        samples = {code: whole_rows[np.searchsorted(self.cells, cells)] for code, cells in self._of_batches.items()}
        return whole_rows[np.searchsorted(self.cells, self._spread)], samples


def _spread(n_cells: int) -> Array:
    return np.unique(np.linspace(0, n_cells - 1, N_PROBED).astype(int))


def _first_of_batches(batch: Array) -> dict[int, Array]:
    codes = np.unique(batch)
    codes = codes[:: max(1, -(-len(codes) // MAX_PROBED_BATCHES))]
    return {code: np.flatnonzero(batch == code)[:N_PROBED_PER_BATCH] for code in codes}
