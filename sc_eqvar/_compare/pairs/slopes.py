"""Step 3: one side's slopes for every pair of genes, and how they move when cells or donors are left out."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...dag._internal import new_workspace
from .sides import Side
from .slope_kernels import SideProducts, Terms, independent_variances, new_scratch, without_blocks, without_stretches

BATCH_VALUES, MIN_BATCH = 2**19, 8  # Gram matrices are handled in batches that fit the processor's cache


class Slopes(NamedTuple):
    """Of one side."""

    slopes: Array  # [version, term]
    variances: Array  # [version, term]: between cells
    df: int
    of_donors: Array  # [donor, version, term]: each donor's own slopes; empty without donors

    @classmethod
    def joined(cls, sets: tuple["Slopes", ...]) -> "Slopes":
        """The terms of several gene sets, end to end."""
        if len(sets) == 1:
            return sets[0]
        slopes, variances, dfs, of_donors = zip(*sets, strict=True)
        return cls(np.hstack(slopes), np.hstack(variances), dfs[0], np.concatenate(of_donors, axis=2))


@np.errstate(all="ignore")
def side_slopes(terms: Terms, check_in: Callable[[], None], side: Side) -> Slopes:
    layout, shape = side.layout, (len(side.added), len(terms.source))
    # Without each donor, and last without a part that holds nothing.
    added = np.concatenate([side.added, np.zeros((*side.added.shape[:2], 1))], axis=2)
    rows = side.rows[None] if side.state_noise is None else np.stack([side.rows, side.state_noise])
    whole, n_donors = SideProducts(rows, side.products, side.diagonals, added), len(layout.shares)
    bounds, first, batches = np.append(layout.bounds, layout.bounds[-1]), int(n_donors == 1), []
    for start, end in _batches(first, n_donors + 1, len(side.rows), check_in):
        batches.append(np.empty((*shape, end - start)))
        work = new_scratch(whole, terms, end - start), np.zeros(shape), batches[-1], np.zeros(shape)
        without_stretches(whole, bounds[start : end + 1], layout.n_blocks + start, terms, *work)
    fits = np.concatenate([batch.transpose(2, 0, 1) for batch in batches])
    slopes = fits[-1].copy()
    # How far the slopes move without a donor gives that donor's own: the jackknife's pseudo-values.
    of_donors = slopes - (fits[:-1] - slopes) * (1 / layout.shares[first:, None, None] - 1)

    squares = np.zeros(shape)
    for start, end in _batches(0, layout.n_blocks, len(side.rows), check_in):
        work = new_scratch(whole, terms, end - start), slopes, np.empty((shape[0], 1, end - start)), squares
        without_blocks(whole, layout.blocks[:, start:end].copy(), start, terms, *work)
    # Two sparse genes that never meet in a cell have a jackknife variance near 0, by chance alone.
    variances = np.maximum(squares * (1 - 1 / layout.n_blocks), textbook_variances(side, terms))
    return Slopes(slopes, variances, layout.n_blocks - 1, of_donors)


def textbook_variances(side: Side, terms: Terms) -> Array:
    """What each slope's variance would be for independent genes, for the variance that the rows truly have."""
    variances, diagonal = np.empty(len(terms.source)), side.gram.diagonal().copy()
    independent_variances(side.gram, diagonal, terms, new_workspace(len(diagonal)), variances)
    unaveraged, children = side.squares / diagonal, terms.members[np.arange(len(terms.members)), terms.n_parents]
    of_families = unaveraged[children] / np.maximum(side.effective_cells - 2 - terms.n_parents, 1)
    return variances * np.repeat(of_families, np.diff(terms.bounds)) * unaveraged[terms.source]


def _batches(first: int, n_parts: int, n_genes: int, check_in: Callable[[], None]) -> Iterator[tuple[int, int]]:
    step = MIN_BATCH * max(1, 2 * BATCH_VALUES // n_genes**2 // MIN_BATCH)
    for start in range(first, n_parts, step):
        check_in()
        yield start, min(start + step, n_parts)
