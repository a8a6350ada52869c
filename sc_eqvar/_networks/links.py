"""Each link's evidence in each group, whichever groups' networks have it.

A link's *weight* in a group is the slope of its target on its source, given the target's other parents. Its standard
error is the sandwich estimate between cells (White 1980). A link is *confirmed* in a group if its weight is over 1.96
standard errors from 0. That asks far less than finding it did, since only the links are tested, and not all pairs.

Counting noise in a gene leaves its two neighbours correlated, however well it is regressed out. So a link is *direct*
only if it stands given any one neighbour of either end, and given their common neighbours, with the counting noise
taken off those neighbours' variances, as in an errors-in-variables regression (Fuller 1987).
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._compare.pairs.sides import NOISE_CAP
from .._data.prepared import Prepared
from .._data.units import MIN_DONOR_CELLS, stretches
from .._runtime.jit import inlined, kernel, single_dot, single_sum
from .._states.tables import with_categories
from .._types import Array
from ..dag._internal import COLLINEAR, oriented_links

LEAST_PROBABILITY, LINKED = 0.05, 0.5  # of the links that are judged, and of those that others are judged given
CONFIRMING_Z, STANDING_Z = 1.96, 1.28  # two-sided at 5%, and one-sided at 10%, as taking noise off widens the errors
MAX_CELLS = 20_000  # of a group. With more, an evenly spread subsample confirms all that matters
BATCH_VALUES = 2**20  # of the Gram matrices that are inverted at once
LINK_COLUMNS = ["group", "source", "target", "weight", "error", "n_donors", "n_donors_positive", "is_direct"]


class LinkWeights(NamedTuple):
    """Of some regressions, in one group."""

    weights: Array
    errors: Array  # infinite where a slope cannot be estimated
    of_donors: Array  # [regression, donor]: has the sign of each donor's own slope


class GroupCells:
    """One group's adjusted values, and their counting noise."""

    def __init__(self, data: Prepared, group: int) -> None:
        members = data.by_donor()
        members = members[data.group[members] == group]
        members = members[:: -(-len(members) // MAX_CELLS)]
        adjustment, self.is_expressed = data.adjustment_of(members), data.is_expressed(group)
        self._values = np.ascontiguousarray(adjustment.residuals(data.values(members)).T)  # [gene, cell]
        self._gram, self._df = self._values @ self._values.T, adjustment.effective_cells - 1
        self._values, self._noise = self._values.astype(np.float32), np.zeros(self._values.shape, np.float32)
        for part, chunk in data.stored_chunks(members) if data.has_counts else []:
            noise = sparse.csr_array(
                (data.counting_noise(chunk, members[part]), chunk.indices, chunk.indptr), chunk.shape
            )
            self._noise[:, part] = self._df / len(members) * noise.toarray().T
        affordable = NOISE_CAP * self._gram.diagonal() / np.maximum(self._noise.sum(axis=1, dtype=float), 1e-30)
        self._noise *= np.minimum(affordable, 1).astype(np.float32)[:, None]
        self._noise_sums = self._noise.sum(axis=1, dtype=float)
        donors = [] if data.sample is None else list(stretches(data.sample.codes[members]))
        bounds = [(cells.start, cells.stop) for cells in donors if cells.stop - cells.start >= MIN_DONOR_CELLS]
        self._donors = np.array(bounds, np.int64).reshape(-1, 2)

    def slopes(self, regressions: list[list[int]], *, denoised: bool = False) -> LinkWeights:
        """Each regression lists its target, its source, and the genes that it is given."""
        regressions = [[*genes[:2], *(gene for gene in genes[2:] if self.is_expressed[gene])] for genes in regressions]
        found = LinkWeights(
            np.zeros(len(regressions)),
            np.full(len(regressions), np.inf),
            np.zeros((len(regressions), len(self._donors))),
        )
        by_size = defaultdict(list)
        for number, genes in enumerate(regressions):
            if self.is_expressed[genes[0]] and self.is_expressed[genes[1]] and len(genes) < self._df:
                by_size[len(genes)].append(number)
        for size, numbers in by_size.items():
            step = max(1, BATCH_VALUES // size**2)
            for batch in (numbers[start : start + step] for start in range(0, len(numbers), step)):
                for values, of_batch in zip(
                    found, self._fitted(np.array([regressions[k] for k in batch]), denoised), strict=True
                ):
                    values[batch] = of_batch
        return found

    def _fitted(self, genes: Array, denoised: bool) -> LinkWeights:
        """`genes` are [regression, member]."""
        target, regressors, size = genes[:, :1], genes[:, 1:], genes.shape[1] - 1
        is_denoised = (np.arange(size) > 0) * denoised
        gram = self._gram[regressors[:, :, None], regressors[:, None]]
        gram -= np.eye(size) * (self._noise_sums[regressors] * is_denoised)[:, None]
        sizes, axes = np.linalg.eigh(gram)
        is_estimable = sizes[:, 0] > COLLINEAR * sizes[:, -1]
        inverse = axes / np.where(is_estimable[:, None], sizes, np.inf)[:, None] @ axes.mT
        slopes, of_source = np.matvec(inverse, self._gram[regressors, target]), inverse[:, 0]
        n_cells, donors = self._values.shape[1], self._donors[:0] if denoised else self._donors
        squares, of_donors = np.empty(len(genes)), np.zeros((len(genes), len(self._donors)))
        factors = np.stack([of_source, slopes, slopes * of_source * is_denoised], axis=1).astype(np.float32)
        scratch = np.empty((2, n_cells), np.float32)
        _sum_influences(self._values, self._noise, genes, factors, donors, scratch, squares, of_donors)
        errors = np.sqrt(squares * n_cells / (self._df - size))
        # Two sparse genes that never meet in a cell have a sandwich variance near 0, by chance alone.
        left = self._gram[target, target][:, 0] - np.vecdot(slopes, self._gram[regressors, target])
        errors = np.maximum(errors, np.sqrt(np.maximum(left * of_source[:, 0], 0) / (self._df - size)))
        return LinkWeights(slopes[:, 0], np.where(is_estimable & (errors > 0), errors, np.inf), of_donors)


@kernel
def _sum_influences(
    values: Array,
    noise: Array,
    genes: Array,
    factors: Array,
    donors: Array,
    scratch: Array,
    squares: Array,
    of_donors: Array,
) -> None:
    """A cell's influence on the slope is its part of the source that the other regressors leave, times its residual.

    `values` and `noise` are [gene, cell]. `factors` are [regression, 3, regressor]: what each regressor adds to that
    part of the source, its slope, and what its counting noise adds to the influence. `donors` are [donor, 2]: the
    bounds of their cells. This fills in the sums of squared influences, and a multiple of each donor's slope.
    """
    source, influence = scratch[0], scratch[1]
    for k in range(len(genes)):
        target, n_regressors = values[genes[k, 0]], factors.shape[2]
        for cell in range(len(source)):
            source[cell], influence[cell] = 0, target[cell]
        for member in range(n_regressors):
            _add_multiple(source, factors[k, 0, member], values[genes[k, 1 + member]])
            _add_multiple(influence, -factors[k, 1, member], values[genes[k, 1 + member]])
        for cell in range(len(source)):
            influence[cell] *= source[cell]
        for member in range(n_regressors):
            if factors[k, 2, member] != 0:
                _add_multiple(influence, factors[k, 2, member], noise[genes[k, 1 + member]])
        squares[k] = single_dot(influence, influence)
        for donor in range(len(donors)):
            start, stop = donors[donor, 0], donors[donor, 1]
            share = single_dot(source[start:stop], source[start:stop]) / max(factors[k, 0, 0], 1e-300)
            of_donors[k, donor] = single_sum(influence[start:stop]) + factors[k, 1, 0] * share


@inlined
def _add_multiple(total: Array, factor: float, values: Array) -> None:
    for cell in range(len(total)):
        total[cell] += factor * values[cell]


def judged_links(probabilities: Array) -> Array:
    """[link, 2]: each that some group has, in that group's direction. `probabilities` are [group, source, target]."""
    return np.argwhere(np.any([oriented_links(of_group, LEAST_PROBABILITY) for of_group in probabilities], axis=0))


def given_parents(probabilities: Array, links: Array) -> list[list[int]]:
    """For each link its target, its source, and the target's other parents in any group."""
    is_parent = np.any(probabilities + probabilities.mT > LINKED, axis=0) & oriented_links(probabilities.sum(axis=0), 0)
    return [
        [target, source, *(k for k in np.flatnonzero(is_parent[:, target]).tolist() if k != source)]
        for source, target in links.tolist()
    ]


def link_table(data: Prepared, probabilities: Array, links: Array) -> pd.DataFrame:
    """A row for each group and each of the [link, 2] `links`. Its weight is NaN where a gene is off."""
    if not len(links):
        return pd.DataFrame()
    is_linked = np.any(probabilities + probabilities.mT > LINKED, axis=0)
    regressions, given_neighbours, link_of = given_parents(probabilities, links), [], []
    for number, (source, target) in enumerate(links.tolist()):
        neighbours = [
            k for k in np.flatnonzero(is_linked[source] | is_linked[target]).tolist() if k not in (source, target)
        ]
        common = np.flatnonzero(is_linked[source] & is_linked[target]).tolist()
        conditions = [[], *([gene] for gene in neighbours), *[common] * (len(common) > 1)]
        given_neighbours += [[target, source, *genes] for genes in conditions]
        link_of += [number] * len(conditions)

    tables, support, squares = [], np.zeros(len(link_of)), np.zeros(len(links))
    for group, name in enumerate(data.groups):
        cells = GroupCells(data, group)
        weights, errors, of_donors = cells.slopes(regressions)
        # Each group's z counts by the link's own z there, so that a link of one group alone can be direct too.
        z, conditioned = weights / errors, cells.slopes(given_neighbours, denoised=True)
        support, squares = support + z[link_of] * conditioned.weights / conditioned.errors, squares + z**2
        weights, errors = np.where(np.isfinite(errors), [weights, errors], np.nan)
        ends = {"source": data.genes[links[:, 0]], "target": data.genes[links[:, 1]]}
        donors = {"n_donors": np.sum(of_donors != 0, axis=1), "n_donors_positive": np.sum(of_donors > 0, axis=1)}
        tables.append(pd.DataFrame({"group": name} | ends | {"weight": weights, "error": errors} | donors))
    n_failed = np.bincount(link_of, support <= STANDING_Z * np.sqrt(squares)[link_of])
    return with_categories(pd.concat(table.assign(is_direct=n_failed == 0) for table in tables))
