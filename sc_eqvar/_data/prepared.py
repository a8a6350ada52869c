"""Where preparation ends, and what every tool starts from."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Array
from .adjustment import Adjustment
from .genes.names import GeneIndex
from .matrix.columns import picked_columns
from .matrix.reading import Reading
from .matrix.values import AS_IS, COUNTS, NORMALIZE_AND_LOG, SQUARE_AND_LOG
from .matrix.whole_rows import WholeRows
from .obs.cells import ALL_CELLS, CellSelection, Crossing
from .obs.labels import unit_labels, within

CHUNK_VALUES = 2**18
BAND_CELLS = 1024  # whole rows that are handled together


@dataclass(frozen=True)
class Prepared:
    """Cells and genes that are ready for use. `members` are positions among these cells."""

    groups: list[str]  # the reference first
    # An entry for each cell:
    group: Array  # its position in `groups`
    sample: pd.Categorical | None
    depth: Array | None
    covariates: pd.DataFrame
    trait: pd.Series | None  # a number for its donor, which is tested in place of the groups
    in_shared_range: Array  # of depth; see `cells.stays_when_thinned`
    rows: Array  # in the user's matrix
    positions: Array  # in `matrix`, since cutting the dropped rows out would copy it
    # An entry for each gene:
    genes: Array
    columns: Array  # in `matrix`
    source_columns: Array  # in the user's matrix
    # The values, and how they are treated:
    matrix: sparse.csr_array | WholeRows  # as the user has them, without stored zeros; counts may be 16-bit
    kind: str
    noise_factor: float  # the variance of counting, over the mean: 1 for UMIs, and more for reads
    transform: str
    target_sum: float | None
    log_base: float  # of values that are logged already
    regress_depth: bool
    library: Array | None = None  # [cell]: cells are centred within each of a donor's samples
    crossings: tuple[Crossing, ...] = ()  # of an interaction, whose crossed groups are the `groups`
    expressed: Array | None = None  # [group, gene], for a joint fit, which keeps the genes that are off in some groups
    states: Array | None = None  # [cell, state]: scores that networks and tests of pairs regress out
    state_noise: Array | None = None  # [cell, state]: the difference of the two twins whose sum is the score

    @classmethod
    def of(
        cls, selection: CellSelection, reading: Reading, index: GeneIndex, columns: Array, treatment: Mapping[str, Any]
    ) -> "Prepared":
        """The cells that are kept at any depth, in the order of `selection`. `treatment` is stored with a result."""
        annotation, chosen = selection.annotation, selection.kept_at_any_depth
        rows, depth = selection.rows[chosen], selection.depth[chosen]
        return cls(
            groups=annotation.groups,
            group=selection.group[chosen],
            sample=None if annotation.sample is None else annotation.sample[rows],
            depth=None if np.isnan(depth).all() else depth,
            covariates=annotation.covariates.iloc[rows],
            trait=None if annotation.trait is None else annotation.trait.iloc[rows],
            in_shared_range=selection.kept[chosen],
            rows=rows,
            positions=reading.positions[np.searchsorted(reading.rows, rows)],
            genes=index.names[columns],
            columns=reading.columns,
            source_columns=columns,
            matrix=reading.matrix,
            kind=treatment["values"],
            noise_factor=treatment["noise_factor"],
            transform=treatment["transform"],
            target_sum=treatment.get("target_sum"),
            log_base=treatment["log_base"],
            regress_depth=annotation.options.regress_depth,
            library=None if annotation.library is None else annotation.library[rows],
            crossings=annotation.crossings,
        )

    @property
    def has_counts(self) -> bool:
        return self.kind == COUNTS and self.transform == NORMALIZE_AND_LOG

    def members(self, group: int) -> Array:
        return np.flatnonzero(self.group == group)

    def with_genes(self, chosen: Array) -> "Prepared":
        parts = {name: getattr(self, name)[chosen] for name in ("genes", "columns", "source_columns")}
        return replace(self, expressed=None if self.expressed is None else self.expressed[:, chosen], **parts)

    def is_expressed(self, group: int) -> Array:
        """[gene]"""
        return np.ones(len(self.genes), bool) if self.expressed is None else self.expressed[group]

    def with_cells(self, chosen: Array) -> "Prepared":
        names = "group", "sample", "depth", "in_shared_range", "rows", "positions", "library", "states", "state_noise"
        parts = {name: values[chosen] for name in names if (values := getattr(self, name)) is not None}
        trait = None if self.trait is None else self.trait.iloc[chosen]
        return replace(self, covariates=self.covariates.iloc[chosen], trait=trait, **parts)

    def with_states(self, stored: pd.DataFrame, rows: Array | None = None) -> "Prepared":
        """`stored` is a result's `state_scores`, whose cells now have `rows`. Other cells get the average, 0."""
        if stored.empty:
            return self
        stored = stored.set_axis(stored["row"] if rows is None else rows)
        scores, noise = (
            stored[stored.index >= 0].filter(like=prefix).reindex(self.rows, fill_value=0).to_numpy(float)
            for prefix in ("score_", "noise_")
        )
        return replace(self, states=scores, state_noise=noise)

    def filtered_by_depth(self) -> "Prepared":
        return self.with_cells(self.in_shared_range)

    def with_reference(self, first: int) -> "Prepared":
        order = [first, *(k for k in range(len(self.groups)) if k != first)]
        groups, expressed = [self.groups[k] for k in order], None if self.expressed is None else self.expressed[order]
        return replace(self, groups=groups, group=np.argsort(order)[self.group], expressed=expressed)

    def along(self, trait: pd.Series) -> "Prepared":
        """As one group, without the cells whose trait is not known."""
        together = replace(self, groups=[ALL_CELLS], group=np.zeros(len(self.group), int), trait=trait)
        return together.with_cells(trait.notna().to_numpy())

    def adjustment(self, group: int, depth: Array | None = None) -> Adjustment:
        """What to regress out of a group. `depth` replaces its cells' own."""
        return self.adjustment_of(self.members(group), depth)

    def adjustment_of(self, members: Array, depth: Array | None = None) -> Adjustment:
        if depth is None and self.depth is not None:
            depth = self.depth[members]
        log_depth = np.log(depth) if self.regress_depth and depth is not None else None
        sample = np.zeros(len(members), int) if self.sample is None else self.sample.codes[members]
        states = None if self.states is None else self.states[members]
        library = None if self.library is None else self.library[members]
        return Adjustment(within(sample, library), log_depth, self.covariates.iloc[members], states)

    def adjustments(self) -> list[Adjustment]:
        return [self.adjustment(group) for group in range(len(self.groups))]

    def raw(self, members: Array) -> Array:
        """[cell, gene] as the user has them: the counts, if `has_counts`."""
        values = np.empty((len(members), len(self.genes)), np.float32 if self.kind == COUNTS else np.float64)
        for part, chunk in self.stored_chunks(members):
            values[part] = chunk.toarray()
        return values

    def values(self, members: Array) -> Array:
        """[cell, gene], normalized and logged."""
        return np.concatenate([values for _, values in self.value_chunks(members)])

    def value_chunks(self, members: Array) -> Iterator[tuple[slice, Array]]:
        for part, chunk in self.stored_chunks(members):
            yield part, self.transformed(chunk, members[part]).toarray()

    def stored_chunks(self, members: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
        """The genes' stored values, for each slice of `members`."""
        is_all = np.array_equal(self.columns, np.arange(self.matrix.shape[1]))
        for part, band in self.bands(members):
            yield part, band if is_all else picked_columns(band, self.columns)

    def bands(self, members: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
        """All columns of the matrix, for each slice of `members`."""
        return row_bands(self.matrix, self.positions[members])

    def by_donor(self) -> Array:
        """All cells, in the order in which whole rows come back fastest."""
        return np.argsort(unit_labels(self.group, self.sample), kind="stable")

    def transformed(self, chunk: sparse.csr_array, members: Array | slice) -> sparse.csr_array:
        data = chunk.data.astype(np.float64)
        if self.transform == NORMALIZE_AND_LOG:
            assert self.depth is not None
            data *= np.repeat(self.target_sum / self.depth[members], np.diff(chunk.indptr))
        if self.transform == SQUARE_AND_LOG:
            data **= 2
        if self.transform != AS_IS:
            np.log1p(data, out=data)
        return sparse.csr_array((data, chunk.indices, chunk.indptr), shape=chunk.shape)

    def counting_noise(self, chunk: sparse.csr_array, members: Array | slice) -> Array:
        """For each stored count X, X (f(X) - f(X - 1))^2, whose mean is close to the variance of f(X) from counting."""
        fewer = chunk.copy()
        fewer.data = np.maximum(fewer.data - self.noise_factor, 0)
        step = self.transformed(chunk, members).data - self.transformed(fewer, members).data
        return chunk.data / self.noise_factor * step**2

    def fingerprint(self) -> str:
        """Changes when the values do. Each cell is reduced to one number first, which is much faster."""
        weights = np.zeros(self.matrix.shape[1])
        weights[self.columns] = 1 + np.arange(len(self.columns)) * 7919 % 4093
        sums, cells = np.zeros(len(self.positions)), self.by_donor()
        for part, band in self.bands(cells):
            # The bits of each value are taken as a whole number, so the sums are exact in any order.
            bits = band.data.astype(np.float32, copy=False).view(np.uint32) % np.uint32(1_000_003)
            sums[cells[part]] = sparse.csr_array((bits, band.indices, band.indptr), shape=band.shape) @ weights
        digest = hashlib.sha256(sums.astype("<f8").tobytes())
        for _, values in self.covariates.items():
            digest.update(pd.factorize(values)[0].astype("<i8").tobytes())
            if values.dtype == float:
                digest.update(values.to_numpy().astype("<f4").tobytes())
        if self.library is not None:
            digest.update(pd.factorize(self.library)[0].astype("<i8").tobytes())
        return digest.hexdigest()


def row_bands(matrix: sparse.csr_array | WholeRows, positions: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
    step = BAND_CELLS if isinstance(matrix, WholeRows) else max(256, CHUNK_VALUES // max(matrix.shape[1], 1))
    for start in range(0, len(positions), step):
        part = slice(start, start + step)
        yield part, matrix[positions[part]]
