"""Paired studies from the real cells of one type and condition, in which no pathway is rewired, or one is.

Each donor's cells are dealt to the groups "a" and "b". Then "b" gets more of something that real cases often have.
"""

from collections.abc import Callable
from dataclasses import dataclass

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

# Genes that dissociation induces. Some are outside the package's own signature, as they would be in real cells.
STRESS = (
    r"FOSB?|JUN[BD]?|EGR1|ATF3|DUSP1|IER[23]|ZFP36|HSPA(1A|1B|8)|HSP90A[AB]1|HSP[BH]1|DNAJ[AB]1|UBC|NFKBIA|PPP1R15A"
)
N_OF_OTHER_TYPES = 60  # cells of each that stay in the object, untested, for their markers


@dataclass(frozen=True)
class Tissue:
    cells: ad.AnnData  # of one condition
    cell_type: str
    relative: str  # the type that is most easily taken for it

    def counts(self, is_chosen: pd.Series) -> sparse.csr_array:
        return sparse.csr_array(self.cells.X[is_chosen.to_numpy()], dtype=np.int64)


class Halves:
    """Each method changes the counts, by `strength` times a typical amount."""

    def __init__(self, tissue: Tissue, seed: int, strength: float) -> None:
        self._tissue, self._random, self._strength = tissue, np.random.default_rng(seed), strength
        self._type = tissue.cells.obs["cell_type"]
        self._obs = tissue.cells.obs[self._type == tissue.cell_type]
        self.counts = tissue.counts(self._type == tissue.cell_type)
        turn = pd.Series(self._random.random(len(self._obs))).groupby(self._obs["donor"].to_numpy()).rank()
        self.is_b = turn.to_numpy() % 2 == 1

    def nothing(self) -> None:
        """The plain null."""

    def shallow(self) -> None:
        """Cases keep 40% of their molecules."""
        keep = np.repeat(np.where(self.is_b, 0.4 / self._strength, 1), np.diff(self.counts.indptr))
        self.counts.data = self._random.binomial(self.counts.data, keep)

    def stray_cells(self) -> None:
        """3% of cases are of other types."""
        self._replace(self._some(0, 0.03), self._type != self._tissue.cell_type)

    def subtype(self) -> None:
        """The related type is 20% of cases, and 5% of controls."""
        self._replace(self._some(0.05, 0.2), self._type == self._tissue.relative)

    def doublets(self) -> None:
        """8% of cases, and 1% of controls, share their droplet with a cell of another type."""
        self.counts += self._drawn(self._some(0.01, 0.08), self._type != self._tissue.cell_type)

    def ambient(self) -> None:
        """Cases gain molecules from all cells, on average 15% of the median depth."""
        soup, sizes = np.ravel(self._tissue.cells.X.sum(axis=0)), self._random.lognormal(-0.18, 0.6, len(self.is_b))
        amounts = self._random.poisson(0.15 * self._strength * np.median(self.counts.sum(axis=1)) * sizes * self.is_b)
        genes = self._random.choice(len(soup), amounts.sum(), p=soup / soup.sum())
        self._add(np.repeat(np.arange(len(amounts)), amounts), genes, np.ones(len(genes), int))

    def stress(self) -> None:
        """A quarter of cases have four times as much of the genes that dissociation induces."""
        genes = np.flatnonzero(self._tissue.cells.var_names.str.fullmatch(STRESS))
        cells, shares = np.flatnonzero(self._some(0, 0.25)), self.counts[:, genes].sum(axis=0) / self.counts.sum()
        more = self._random.poisson(3 * np.outer(self.counts.sum(axis=1)[cells], shares))
        self._add(np.repeat(cells, len(genes)), np.tile(genes, len(cells)), more.ravel())

    def rewire(self, pathway: list[str]) -> None:
        """Eight of its twelve most abundant genes get a random factor. In cases, four pairs of them share one."""
        genes = np.flatnonzero(self._tissue.cells.var_names.isin(pathway))
        genes = self._random.permutation(genes[np.argsort(-self.counts[:, genes].sum(axis=0))[:12]])[:8]
        factors, before = self._random.standard_normal((len(self.is_b), 8)), self.counts[:, genes].toarray()
        factors[self.is_b, 4:] = factors[self.is_b, :4]
        after = self._random.binomial(before, np.minimum(np.exp(factors - 1.5), 1))
        self._add(np.repeat(np.arange(len(before)), 8), np.tile(genes, len(before)), (after - before).ravel())

    def study(self) -> ad.AnnData:
        """`obs["tested"]` marks the cells of the one type."""
        cells = self._tissue.cells
        is_kept = (self._type != self._tissue.cell_type) & (
            cells.obs.groupby(self._type, observed=True).cumcount() < N_OF_OTHER_TYPES
        )
        halves = self._obs.assign(condition=np.where(self.is_b, "b", "a"), tested=True)
        obs = pd.concat([halves, cells.obs[is_kept].assign(condition="a", tested=False)])
        counts = sparse.csr_matrix(sparse.vstack([self.counts, self._tissue.counts(is_kept)]), dtype=np.float32)
        return ad.AnnData(counts, obs, cells.var)

    def _some(self, in_a: float, in_b: float) -> np.ndarray:
        return self._random.random(len(self.is_b)) < np.where(self.is_b, in_b * self._strength, in_a)

    def _drawn(self, is_changed: np.ndarray, among: pd.Series) -> sparse.csr_array:
        pool, cells = self._tissue.counts(among), np.flatnonzero(is_changed)
        picks = np.ones(len(cells), int), (cells, self._random.integers(pool.shape[0], size=len(cells)))
        return sparse.csr_array(picks, (len(is_changed), pool.shape[0])) @ pool

    def _replace(self, is_changed: np.ndarray, among: pd.Series) -> None:
        self.counts = sparse.csr_array(self.counts.multiply(~is_changed[:, None])) + self._drawn(is_changed, among)

    def _add(self, cells: np.ndarray, genes: np.ndarray, counts: np.ndarray) -> None:
        self.counts += sparse.csr_array((counts, (cells, genes)), self.counts.shape)


CHANGES: dict[str, Callable[[Halves], None]] = {
    change.__name__.replace("_", " "): change
    for change in (Halves.stray_cells, Halves.doublets, Halves.ambient, Halves.subtype, Halves.stress, Halves.shallow)
}
