"""The matrix that the user chose, and its rows in chunks, wherever it is kept."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._messages import listing
from ..._types import Array
from .by_column import bands_of

CHUNK_VALUES = 2**21
# A Dask array that is split by column is computed whole for each band of rows, so its bands are tall.
BAND_VALUES = 2**25
N_GLIMPSED = 100  # rows or columns, and values
RERUN = "Use the object that tl.eqvar_dag ran on, or run it again."
FEW_ROWS = 0.03  # below this share of a file's stretch of rows, they are read one by one
FEATURE_COLUMNS = ("feature_types", "feature_type", "modality", "feature_biotype")
GENE_FEATURES = ("gene expression", "gex", "rna", "gene")
# Peaks, BioLegend's antibodies and spike-ins; then BD's antibodies and sample tags, and the tallies of HTSeq and STAR.
PEAKS_AND_SPIKE_INS = r"^chr\w+[:_-]\d+[_-]\d+$|TotalSeq[ABC]?$|^ERCC-\d{5}$"
NOT_A_GENE = (
    rf"{PEAKS_AND_SPIKE_INS}|[|._](?:pAbO|stAbO)$|^SampleTag\d\d"
    r"|^X?__(?:no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)$"
    r"|^N_(?:unmapped|multimapping|noFeature|ambiguous)$"
)
UNSPLICED = r"-[UAI]$"  # alevin-fry's unspliced and ambiguous counts, and the introns of its earlier references
UNSPLICED_SHARE = 0.2  # of the columns. Fewer are genes such as HLA-A
TRANSPOSED = "The object seems to be transposed, with genes as its rows. Use adata.T."


class Recovery(NamedTuple):
    """How normalized values are turned back into counts."""

    undo: Callable[[Array], Array]
    one_count: Array  # [row]: its value, once the scale is undone
    scale: str

    def counts(self, chunk: sparse.csr_array, rows: Array) -> sparse.csr_array:
        counts = self.undo(chunk.data) / np.repeat(self.one_count[rows].astype(chunk.dtype), np.diff(chunk.indptr))
        return sparse.csr_array((np.rint(counts, dtype=chunk.dtype), chunk.indices, chunk.indptr), shape=chunk.shape)


@dataclass(frozen=True)
class Source:
    matrix: Any
    var: Any
    name: str
    recovery: Recovery | None = None
    was_found: bool = False  # as the counts behind the matrix that the user chose
    cell_names: Any = ()
    not_a_gene: ClassVar[str] = NOT_A_GENE

    @classmethod
    def of(cls, adata: AnnData, layer: str | None, use_raw: bool) -> "Source":
        if use_raw:
            if adata.raw is None:
                raise ValueError("use_raw=True, but `adata.raw` is empty. Leave it out, or name a `layer`.")
            return cls(adata.raw.X, adata.raw.var, "adata.raw.X", cell_names=adata.obs_names)
        if layer is not None:
            if layer not in adata.layers:
                raise ValueError(f"There is no layer {layer!r}. The layers are: {listing(layer_names(adata))}.")
            return cls(adata.layers[layer], adata.var, f"adata.layers[{layer!r}]", cell_names=adata.obs_names)
        if (matrix := adata.X) is None:
            raise ValueError("`adata.X` is empty. Name the counts with `layer=` or use_raw=True.")
        return cls(matrix, adata.var, "adata.X", cell_names=adata.obs_names)

    @property
    def n_genes(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def description(self) -> str:
        return f"the counts in {self.name}" if self.recovery is None else f"counts recovered from {self.name}"

    @property
    def var_name(self) -> str:
        return "adata.raw.var" if self.name == "adata.raw.X" else "adata.var"

    def var_column(self, name: Any) -> pd.Series:
        return column(self.var, name, "gene_symbols", self.var_name)

    @cached_property
    def gene_of_column(self) -> Array | None:
        """Where a gene's spliced and unspliced counts have columns of their own: for each, the gene's first."""
        names = pd.Index(self.var.index).astype(str)
        if sum(name.endswith(("-U", "-I")) for name in names) < UNSPLICED_SHARE * len(names):
            return None
        by_name = np.argsort(names.str.contains(UNSPLICED), kind="stable")
        stems = pd.Series(
            by_name, names.where(~names.str.contains(UNSPLICED) | ~names.str[:-2].isin(names), names.str[:-2])[by_name]
        )
        return stems.groupby(level=0).transform("first").to_numpy()[np.argsort(by_name)]

    @cached_property
    def is_summed(self) -> bool:
        """Only counts can be added."""
        if self.gene_of_column is None or self.matrix is None:
            return False
        return self.recovery is not None or not np.any(self.glimpse(np.arange(self.matrix.shape[0])) % 1)

    @cached_property
    def is_gene(self) -> Array:
        """False for antibodies, guides, peaks and spike-ins, which have depths of their own."""
        is_gene = ~np.asarray(pd.Index(self.var.index).astype(str).str.contains(self.not_a_gene))
        if self.is_summed:
            is_gene &= self.gene_of_column == np.arange(len(is_gene))
        for name in FEATURE_COLUMNS:
            if name in self.var.columns:
                kinds = self.var_column(name).astype(str).str.lower()
                if kinds.isin(GENE_FEATURES).any():  # CELLxGENE's `feature_type` lists kinds of genes instead
                    is_gene &= kinds.isin([*GENE_FEATURES, "nan", "<na>"]).to_numpy() | kinds.isna().to_numpy()
        return is_gene if is_gene.any() else ~is_gene

    def genes_alone(self, chunk: sparse.csr_array) -> sparse.csr_array:
        if self.is_gene.all():
            return chunk
        chunk = chunk.copy()
        chunk.data[~self.is_gene[chunk.indices]] = 0
        chunk.eliminate_zeros()
        return chunk

    def gene_chunks(self, rows: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
        return ((part, self.genes_alone(chunk)) for part, chunk in self.chunks(rows))

    def chunks(self, rows: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Each slice of the ascending `rows`, with its values. These may share the user's memory."""
        for part, chunk in self._stored_chunks(rows):
            chunk = chunk if self.recovery is None else self.recovery.counts(chunk, rows[part])
            if self.is_summed and self.gene_of_column is not None:
                chunk = sparse.csr_array(
                    (chunk.data, self.gene_of_column[chunk.indices], chunk.indptr), chunk.shape, copy=True
                )
                chunk.sum_duplicates()
            yield part, chunk

    def rows(self, few: Array) -> sparse.csr_array:
        return sparse.vstack([chunk for _, chunk in self.chunks(few)], format="csr")

    def glimpse(self, rows: Array) -> Array:
        """Some values that are not 0, for far less than a pass over the matrix."""
        by_column, size = getattr(self.matrix, "format", None) == "csc", N_GLIMPSED
        while True:
            block = (
                self.matrix[:, : min(self.n_genes, size)]
                if by_column
                else _read_rows(self.matrix, rows[rows < rows[0] + size])
            )
            values = _as_chunk(block).data
            if np.count_nonzero(values) >= N_GLIMPSED or size >= self.matrix.shape[by_column]:
                return values[values != 0]
            size *= 8

    def _stored_chunks(self, rows: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
        if getattr(self.matrix, "format", None) == "csc":
            return ((part, _as_chunk(block)) for part, block in bands_of(self.matrix, rows))
        cuts = np.unique(np.searchsorted(rows, _row_bounds(self.matrix)))
        return (
            (slice(first, end), _as_chunk(_read_rows(self.matrix, rows[first:end]))) for first, end in pairwise(cuts)
        )


def other_sources(adata: AnnData, source: Source) -> dict[str, Source]:
    """The object's layers and `raw`, by the argument that names each. Names that speak of counts come first."""
    names = sorted(layer_names(adata), key=lambda name: ("count" not in name.lower(), "umi" not in name.lower()))
    others = {f"layer={name!r}": source.of(adata, name, False) for name in names}
    if adata.raw is not None:
        others["use_raw=True"] = source.of(adata, None, True)
    # RNA velocity's layers each hold a part of the counts.
    ranked = sorted(others, key=lambda argument: re.search("spliced|ambiguous|mature|nascent", argument) is not None)
    numeric = (argument for argument in ranked if others[argument].matrix.dtype.kind in "biuf")
    return {argument: others[argument] for argument in numeric if others[argument].name != source.name}


def layer_names(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]  # newer anndata lists X under None


def column(frame: Any, name: Any, argument: str, place: str = "adata.obs") -> pd.Series:
    """A column of `obs` or `var`, which may be a lazy table."""
    if not isinstance(name, str) or name not in frame.columns:
        given = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        raise ValueError(
            f"`{argument}` must name a column of {place}, not {given}. The columns are: {listing(frame.columns, 20)}."
        )
    return frame[name] if isinstance(frame, pd.DataFrame) else frame[[name]].to_memory()[name]


def _is_dask(matrix: Any) -> bool:
    return hasattr(matrix, "compute")


def _row_bounds(matrix: Any) -> Array:
    n_rows, n_columns = matrix.shape
    layout = getattr(matrix, "format", "dense")
    if _is_dask(matrix) and matrix.numblocks[1] == 1:
        ends = np.cumsum(matrix.chunks[0])  # whole blocks, so that none is computed twice
        last_in_step = np.diff(ends * n_columns // (8 * CHUNK_VALUES), append=-1) != 0
        return np.append(0, ends[last_in_step])
    n_values = CHUNK_VALUES * (16 if layout == "csr" else 2)  # few entries of a sparse matrix are stored
    n_values = BAND_VALUES if _is_dask(matrix) else n_values
    return np.append(np.arange(0, n_rows, max(1, n_values // max(n_columns, 1))), n_rows)


def _read_rows(matrix: Any, rows: Array) -> Any:
    first, end = int(rows[0]), int(rows[-1]) + 1
    is_whole, are_few = end - first == len(rows), len(rows) < FEW_ROWS * (end - first)
    if not is_whole and (sparse.issparse(matrix) or (are_few and getattr(matrix, "format", None) == "csr")):
        return matrix[rows]
    block = matrix[first:end]
    block = block.compute() if _is_dask(block) else block
    return block if is_whole else block[rows - first]


def _as_chunk(block: Any) -> sparse.csr_array:
    if block.dtype.kind not in "biuf":
        raise ValueError(f"The matrix holds {block.dtype} values. Convert it to numbers.")
    exact = np.float32 if np.can_cast(block.dtype, np.float32) else np.float64
    chunk = sparse.csr_array(block.astype(exact, copy=False))
    if not chunk.has_canonical_format:
        chunk = chunk.copy()
        chunk.sum_duplicates()
    return chunk


def locate(names: Array, wanted: pd.Series, positions: pd.Series, what: str) -> Array:
    if ((found := positions_of(names, wanted, positions)) < 0).any():
        gone = listing(wanted.to_numpy(object)[found < 0], 3)
        raise ValueError(f"The {what} {gone} are gone, or no longer have unique names. {RERUN}")
    return found


def positions_of(names: Array, wanted: pd.Series, positions: pd.Series) -> Array:
    """-1 for those that are gone. Stored positions serve while the names still stand there, so names may repeat."""
    found, texts = positions.to_numpy(np.int64), wanted.to_numpy(object)
    if found.max(initial=0) < len(names) and np.array_equal(names[found], texts):
        return found
    index = pd.Index(names)
    single = np.flatnonzero(~index.duplicated(keep=False))
    return np.append(single, -1)[index[single].get_indexer(texts)]
