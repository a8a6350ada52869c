"""Arrays with an entry for each pair of a set's genes, and each unit's sums of products for them."""

from functools import lru_cache

import numpy as np

from .._data.units import stretches
from .._types import Array

PANEL_GENES = 192  # products are formed for so many genes with all before them, which skips most of the upper triangle
# Units times pairs that are handled together, so that they stay in the processor's cache. With many units a block
# keeps enough pairs to make a product of matrices efficient.
BLOCK_VALUES, MIN_BLOCK_PAIRS = 2**16, 512


@lru_cache(maxsize=128)
def pairs_of(n_genes: int) -> tuple[Array, Array]:
    """The first and the second gene of each pair, in the order that all arrays of pairs have."""
    one, other = np.triu_indices(n_genes, 1)
    return one, other


@lru_cache(maxsize=128)
def packed_places(n_genes: int) -> Array:
    """[gene, gene]: its place in a *packed* symmetric matrix, which holds the pairs and then the diagonal."""
    one, other = pairs_of(n_genes)
    places = np.diag(len(one) + np.arange(n_genes))
    places[one, other] = places[other, one] = np.arange(len(one))
    return places


def pair_blocks(n_units: int, n_pairs: int) -> list[slice]:
    step = max(BLOCK_VALUES // n_units, MIN_BLOCK_PAIRS)
    return [slice(start, min(start + step, n_pairs)) for start in range(0, n_pairs, step)]


class PairSums:
    """Gathers each unit's sums of products, for the pairs of some sets. What they share is worked out once."""

    def __init__(self, n_units: int, n_genes: int, sets: list[Array]) -> None:
        """`sets` hold ascending positions among the genes."""
        self._earlier, self._later = (
            np.concatenate([part for genes in sets for part in (genes[pairs_of(len(genes))[end]], genes)])
            for end in (0, 1)
        )
        self._places = self._later * n_genes + self._earlier
        self._bounds = np.cumsum([len(genes) * (len(genes) + 1) // 2 for genes in sets[:-1]], dtype=int)
        # The scores have single precision too, and these sums are most of the memory of a study with many donors.
        self._sums = np.zeros((n_units, len(self._places)), np.float32)

    def add(self, unit: Array, values: Array) -> None:
        """`values` are [cell, gene], unit by unit."""
        gram = np.empty((values.shape[1],) * 2, values.dtype)
        for part in stretches(unit):
            for start in range(0, len(gram), PANEL_GENES):
                end = start + PANEL_GENES
                np.matmul(values[part, start:end].T, values[part, :end], out=gram[start:end, :end])
            self._sums[unit[part.start]] += gram.take(self._places)

    def take_off(self, values: Array) -> None:
        """Subtract the products of one row of [unit, gene] values from each unit's sums."""
        for sums, of_unit in zip(self._sums, values.astype(np.float32), strict=True):
            sums -= of_unit.take(self._earlier) * of_unit.take(self._later)

    def squares(self) -> Array:
        """[unit, gene]. Every gene is in some set."""
        diagonal = np.flatnonzero(self._earlier == self._later)
        return self._sums[:, diagonal[np.unique(self._earlier[diagonal], return_index=True)[1]]]

    def of_sets(self) -> list[Array]:
        """Each is [unit, packed place]."""
        return np.split(self._sums, self._bounds, axis=1)
