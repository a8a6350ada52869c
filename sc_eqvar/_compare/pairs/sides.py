"""Step 1, continued: each side's matched, adjusted and weighted cells. Each gene's are its own, whatever the set."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._data.genes.filters import require_free_cells
from ..._data.units import Units
from ..._types import Array
from ..comparison import Comparison
from ..contrast import Contrast
from ..wiring import denoised_slopes
from .matching import MatchedDepth, gene_shares, match_quantiles, match_trend, thinned

N_BLOCKS = 200  # of the jackknife between cells
RIDGE = 1e-9  # keeps a gene that one block alone detects from dividing by zero
# At most this share of a gene's variance, given all other genes, is taken off as counting noise.
# Taking off all of it would leave nothing to estimate a slope from.
NOISE_CAP = 0.8
BATCH_VALUES = 2**17  # cells times the genes that are thinned together
MIN_BATCH_GENES = 8
# The versions of a Gram matrix, which differ in the diagonal. Without counts there is one, which serves as both.
AS_MEASURED, DENOISED = 0, -1


@dataclass(frozen=True)
class CellLayout:
    """The cells of one side, which lie donor by donor. The jackknives leave out *parts*: blocks, and then donors."""

    bounds: Array  # of the donors' cells. Without donors all cells count as one
    weights: Array  # [cell], with a mean of 1
    blocks: Array  # [round, block]: the cells of each block, filled up with -1

    @classmethod
    def of(cls, n_cells: Array, seed: np.random.SeedSequence) -> "CellLayout":
        """`n_cells` are the donors'."""
        # As in a random-effects model, so that one large donor cannot speak for the group.
        weights = np.repeat(1 / (1 + n_cells / n_cells.mean()), n_cells)
        n_blocks = min(N_BLOCKS, len(weights))
        blocks = np.full(-(-len(weights) // n_blocks) * n_blocks, -1)
        blocks[np.random.default_rng(seed).permutation(len(weights))] = np.arange(len(weights))
        return cls(np.append(0, np.cumsum(n_cells)), weights / weights.mean(), blocks.reshape(-1, n_blocks))

    @property
    def n_blocks(self) -> int:
        return self.blocks.shape[1]

    @cached_property
    def donor(self) -> Array:
        """[cell]"""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    @cached_property
    def shares(self) -> Array:
        """[donor]: of the side's weight."""
        return np.bincount(self.donor, self.weights) / self.weights.sum()

    def to_parts(self) -> sparse.csr_array:
        """[part, cell]: sums the cells of each part, by their weights."""
        block = np.empty(len(self.weights), int)
        block[self.blocks[self.blocks >= 0]] = np.nonzero(self.blocks >= 0)[1]
        parts, cells = np.r_[block, self.n_blocks + self.donor], np.tile(np.arange(len(block)), 2)
        return sparse.csr_array((np.tile(self.weights, 2), (parts, cells)))


def side_cells(units: Units, group: int) -> tuple[Array, Array]:
    """A group's cells in the order of its `CellLayout`, and how many each donor has."""
    cells = units.cells_of(group)
    return (
        (cells, units.n_cells[units.group == group]) if units.are_donors else (np.sort(cells), np.array([len(cells)]))
    )


class Side:
    """One group of a contrast, for one gene set. Its Gram matrix is that of `rows`, with `added` on the diagonal."""

    def __init__(
        self,
        rows: Array,
        added: Array,
        layout: CellLayout,
        effective_cells: float,
        correction: Array | float = 0,
        state_noise: Array | None = None,
    ) -> None:
        """`correction` is added to the Gram matrix, and stays when cells are left out.

        The products of `state_noise` are taken off for the slopes, but not off `gram`, which must stay invertible.
        """
        self.rows, self.state_noise = rows, state_noise  # [gene, cell]: weighted residuals
        self.layout, self.effective_cells = layout, effective_cells
        self.products = rows @ rows.T
        self.squares = self.products.diagonal().copy()
        self.products += correction
        self.gram = self.products.copy()
        np.fill_diagonal(self.gram, _with_added(self.products, added, layout)[AS_MEASURED])
        if state_noise is not None:
            self.products -= state_noise @ state_noise.T
        self.set_added(added)

    def set_added(self, added: Array) -> None:
        self.added = added  # [version, gene, part]: the variance between thinnings, and the same less counting noise
        self.diagonals = _with_added(self.products, added, self.layout)

    def scaled(self, variance: Array) -> "Side":
        """With each gene over the root of its [gene, 1] `variance`."""
        noise = None if self.state_noise is None else self.state_noise / np.sqrt(variance)
        return Side(self.rows / np.sqrt(variance), self.added / variance, self.layout, self.effective_cells, 0, noise)


def _with_added(products: Array, added: Array, layout: CellLayout) -> Array:
    return products.diagonal() * (1 + RIDGE) + added[:, :, layout.n_blocks :].sum(axis=2)


@dataclass(frozen=True)
class MatchedSide:
    """One group of a contrast, for any number of genes."""

    rows: Array  # [gene, cell]: weighted residuals
    moments: Array | None  # [kind, gene, part]: the variances between thinnings, and from counting noise
    layout: CellLayout
    effective_cells: float
    states: Array | None = None  # [2, state, cell]: the sum of the twins and their difference, treated as `rows` are

    def with_genes(self, chosen: Array) -> "MatchedSide":
        return replace(self, rows=self.rows[chosen], moments=None if self.moments is None else self.moments[:, chosen])

    def beyond_states(self) -> tuple[Array, Array | None]:
        """[gene, cell]: residuals after regressing on the states, and an estimate of the noise that their scores add.

        A plain regression on noisy scores leaves a part of each state, which is larger in a shallower group and in
        one where the state is wider. The twins' difference is as noisy as their sum, and holds no state.
        """
        rows = self.rows.astype(np.float64)
        if self.states is None:
            return rows, None
        scores, noise = self.states
        slopes = denoised_slopes(rows @ scores.T, scores @ scores.T - noise @ noise.T, scores @ scores.T)
        return rows - slopes @ scores, slopes @ noise


def matched_sides(comparison: Comparison, contrast: Contrast, seed: int) -> list[MatchedSide]:
    data, units = comparison.cells, comparison.units
    cells, n_cells = zip(*(side_cells(units, group) for group in contrast.groups), strict=True)
    layouts = list(map(CellLayout.of, n_cells, np.random.SeedSequence(seed).spawn(2)))
    trait = None if data.trait is None else data.trait.to_numpy()[units.first_cells]
    matched: list[MatchedDepth] = []
    if comparison.is_thinned and comparison.depths is not None:
        depths = [comparison.depths.in_contrast[members, contrast.groups[-1]] for members in cells]
        matched = match_quantiles(depths) if trait is None else [match_trend(depths[0], layouts[0].donor, trait)]
        counts = [data.raw(members) for members in cells]
        totals = [_donor_sums(*of_side) for of_side in zip(counts, matched, layouts, strict=True)]
        gene_keep = gene_shares(totals, list(n_cells), trait)
        target_sum = np.median(np.concatenate([of_side.depth for of_side in matched]))

    sides = []
    for side, (members, layout) in enumerate(zip(cells, layouts, strict=True)):
        depth = matched[side].depth if matched else None
        adjustment = data.adjustment_of(members, depth)
        require_free_cells(adjustment, len(members), contrast.names[side])
        root_weights, n_free, states = np.sqrt(layout.weights), adjustment.effective_cells, None
        if data.states is not None and data.state_noise is not None:  # `beyond_states` takes them out
            adjustment = replace(data, states=None).adjustment_of(members, depth)
            states = np.stack([adjustment.residuals(x[members]).T for x in (data.states, data.state_noise)])
            states *= root_weights
        rows, moments = np.empty((len(data.genes), len(members)), np.float32), None
        if matched:
            to_parts = layout.to_parts() * (n_free / len(members))
            moments = np.empty((2, len(data.genes), to_parts.shape[0]))
            step = max(MIN_BATCH_GENES, BATCH_VALUES // len(members))
            for genes in (slice(start, start + step) for start in range(0, len(data.genes), step)):
                means, *variances = thinned(
                    counts[side][:, genes], matched[side], layout.donor, gene_keep[side][:, genes], target_sum
                )
                rows[genes] = adjustment.residuals(means).T * root_weights
                moments[:, genes] = [(to_parts @ variance).T for variance in variances]
        else:
            coefficients = adjustment.coefficients(data.value_chunks(members))
            for part, values in data.value_chunks(members):
                rows[:, part] = (values - adjustment.fitted(part, coefficients)).T * root_weights[part]
        sides.append(MatchedSide(rows, moments, layout, n_free / np.mean(layout.weights**2), states))
    return sides


def _donor_sums(counts: Array, matched: MatchedDepth, layout: CellLayout) -> Array:
    ends = zip(layout.bounds[:-1], layout.bounds[1:], strict=True)
    return np.stack([np.einsum("i,ij->j", matched.keep[start:end], counts[start:end]) for start, end in ends])


def sides_of(matched: list[MatchedSide], *, scale: bool) -> list[Side]:
    """For the genes of one set. With `scale`, each has a variance of 1 over both sides."""
    sides, noises = [], []
    for side in matched:
        n_parts = side.layout.n_blocks + len(side.layout.shares)
        added = np.zeros((1, len(side.rows), n_parts)) if side.moments is None else side.moments[:1]
        rows, state_noise = side.beyond_states()
        sides.append(Side(rows, added, side.layout, side.effective_cells, state_noise=state_noise))
        noises += [] if side.moments is None else [side.moments[1]]
    if noises:
        share = _share_of_noise_to_remove(sides, noises)[:, None]
        for denoised, noise in zip(sides, noises, strict=True):
            denoised.set_added(np.stack([denoised.added[0], denoised.added[0] - share * noise]))
    if not scale:
        return sides
    squares = np.sum([side.gram.diagonal() for side in sides], axis=0)
    variance = squares[:, None] / sum(side.rows.shape[1] for side in sides)
    return [side.scaled(variance) for side in sides]


def _share_of_noise_to_remove(sides: list[Side], noises: list[Array]) -> Array:
    """[gene]. It is the same on all sides, or it would itself make a difference."""
    affordable = [
        NOISE_CAP / np.linalg.inv(side.gram).diagonal() / noise[:, side.layout.n_blocks :].sum(axis=1)
        for side, noise in zip(sides, noises, strict=True)
    ]
    return np.clip(np.min(affordable, axis=0), 0, 1)
