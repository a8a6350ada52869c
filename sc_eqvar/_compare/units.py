"""Prepared cells as units for the test of a whole network: donors, or else blocks of cells."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._prepare.adjustment import Adjustment
from .._prepare.cells import TooLittleDataError
from .._prepare.prepared import Prepared
from .._types import Array
from .coupling import Couplings, count_scores, unit_couplings
from .depths import Depths
from .design import donor_covariates, study_of
from .donors import MIN_DONOR_CELLS, require_donors
from .study import Study

CELLS_PER_BLOCK, MIN_BLOCKS, MAX_BLOCKS = 20, 3, 20
MAX_CELL_WEIGHT = 2
BATCH_VALUES = 2**18
MAX_GROUPS_IN_ALL_PAIRS = 8


@dataclass(frozen=True)
class Plan:
    """One comparison: which units take part, and their model."""

    units: Array
    study: Study


@dataclass(frozen=True)
class Units:
    """None of it depends on the genes."""

    cells: Array  # unit by unit, as positions in the prepared data
    bounds: Array
    group: Array  # [unit]
    plans: dict[tuple[int, int], Plan]  # by their groups. Along a trait there is one, under (0, 0)
    refused: dict[int, TooLittleDataError]  # the groups that cannot be compared with the reference

    @classmethod
    def of(cls, data: Prepared, seed: int) -> "Units":
        donor = _blocks(data.group, seed) if data.sample is None else data.sample.codes
        _, unit, sizes = np.unique(
            data.group.astype(int) * (donor.max() + 1) + donor, return_inverse=True, return_counts=True
        )
        is_large = sizes >= (0 if data.sample is None else MIN_DONOR_CELLS)
        cells = np.argsort(unit, kind="stable")[np.repeat(is_large, sizes)]
        bounds = np.append(0, np.cumsum(sizes[is_large]))
        first, names, n_groups = cells[bounds[:-1]], donor_covariates(data), len(data.groups)
        wanted = [
            pair for pair in combinations(range(n_groups), 2) if not pair[0] or n_groups <= MAX_GROUPS_IN_ALL_PAIRS
        ]
        plans: dict[tuple[int, int], Plan] = {}
        refused: dict[int, TooLittleDataError] = {}
        for pair in wanted or [(0, 0)]:
            units = np.flatnonzero(np.isin(data.group[first], pair))
            try:
                for group in pair * (data.sample is not None):
                    require_donors(data.groups[group], np.diff(bounds)[data.group[first] == group])
                plans[pair] = Plan(units, study_of(data, first[units], donor[first[units]], names))
            except TooLittleDataError as error:
                refused |= {} if pair[0] else {pair[1]: error}
        return cls(cells, bounds, data.group[first], plans, refused)


def _blocks(group: Array, seed: int) -> Array:
    block, random = np.empty(len(group), int), np.random.default_rng(seed)
    for own, size in enumerate(np.bincount(group)):
        n_blocks = np.clip(size // CELLS_PER_BLOCK, MIN_BLOCKS, MAX_BLOCKS)
        block[group == own] = own * MAX_BLOCKS + random.permutation(size) % n_blocks
    return block


@dataclass(frozen=True)
class Scores:
    """Step 1 of docs/pathway_test.md. Each gene's are its own, so a scan works them out once for all sets."""

    units: Units
    residuals: Array  # [gene, cell], weighted
    # Genes compete for a cell's depth, which lowers every covariance by about 1 / depth. These say by how much.
    inverse_depth: Array  # [unit]
    slopes: Array  # [gene]: of the score on relative expression
    shares: Array  # [gene, unit]: of the gene in the depth, less half of the average

    @classmethod
    def of(cls, data: Prepared, units: Units, depths: Depths | None) -> "Scores":
        """`depths` is None for values that are not counts, which are then taken as they are."""
        cells, sizes, n_genes = units.cells, np.diff(units.bounds), len(data.genes)
        unit, depth = np.repeat(np.arange(len(sizes)), sizes), data.depth if depths is None else depths.common
        is_all = np.array_equal(data.columns, np.arange(data.matrix.shape[1]))
        by_gene = (data.matrix if is_all else data.matrix[:, data.columns]).tocsc()
        adjustments = []
        for own in (np.flatnonzero(units.group[unit] == group) for group in np.unique(units.group)):
            log_depth = np.log(depth[cells[own]]) if data.regress_depth and depth is not None else None
            part = slice(own[0], own[-1] + 1)
            adjustments.append((part, Adjustment(unit[own], log_depth, data.covariates.iloc[cells[own]])))
        weights, inverse_depth = np.ones(len(cells)), np.zeros(len(sizes))
        slopes, shares = np.zeros(n_genes), np.zeros((n_genes, len(sizes)))
        if depths is not None:
            # Deeper cells show more. Only depth within a unit counts, so that all units are weighted alike.
            depth = depths.common[cells]
            weights = np.minimum(depth / (np.bincount(unit, depth) / sizes)[unit], MAX_CELL_WEIGHT)
            weights /= (np.bincount(unit, weights) / sizes)[unit]
            inverse_depth = data.noise_factor * np.bincount(unit, weights / depth) / sizes
            shares = (depths.shares[:, data.source_columns].T - depths.mean_shares / 2)[:, units.group]
        residuals, step = np.empty((n_genes, len(cells)), np.float32), max(1, BATCH_VALUES // len(cells))
        for genes in (slice(start, start + step) for start in range(0, n_genes, step)):
            stored = by_gene[:, genes][data.positions[cells]]
            if depths is None:
                values = data.transformed(stored.tocsr(), cells).toarray()
            else:
                values = count_scores(stored, depths.common[cells], units.bounds, units.group, data.noise_factor)
                slopes[genes] = values.mean(axis=0) ** 2
            for part, adjustment in adjustments:
                residuals[genes, part] = adjustment.residuals(values[part]).T * np.sqrt(weights[part])
        return cls(units, residuals, inverse_depth, slopes, shares)

    def with_genes(self, chosen: Array) -> "Scores":
        return replace(self, residuals=self.residuals[chosen], slopes=self.slopes[chosen], shares=self.shares[chosen])


def couplings_of(sets: list[Scores]) -> Couplings:
    """Of gene sets of one size, in the same units."""
    units, inverse_depth = sets[0].units, sets[0].inverse_depth
    covariances, noise = unit_couplings([own.residuals for own in sets], units.bounds, units.group)
    shares, slopes = np.stack([own.shares for own in sets]), np.stack([own.slopes for own in sets])[..., None]
    one, other = np.triu_indices(slopes.shape[1], 1)
    competition = (shares[:, one] + shares[:, other]) * (slopes[:, one] * slopes[:, other])  # [set, pair, unit]
    return Couplings(covariances + (inverse_depth * competition).mT, noise)
