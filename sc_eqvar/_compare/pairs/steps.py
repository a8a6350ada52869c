"""Steps 2 to 6: from the matched sides of a gene set to the tests of its pairs.

From step 4 on, several sets' pairs lie end to end in each array. That changes no result, and spares most of the time
in Python.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.threads import Monitor
from ..._stats.moderation import moderate
from ..._stats.tails import benjamini_hochberg, t_pvalue
from ..._types import Array
from ...dag import Model
from ...dag._internal import Dag, Problem, annealed_dags
from ..contrast import Contrast
from .pooled import PooledDags
from .sides import AS_MEASURED, DENOISED, CellLayout, Side
from .slopes import Slopes, side_slopes
from .table import PairTests

N_NETWORKS = 5  # an odd number, so that the median is one of them
SKELETON = -1  # the last of the pooled networks
CONFIRMATION_LEVEL = 0.05  # unadjusted, since it only takes calls away
MAX_WEIGHT = 10  # of a linked pair in the adjustment: see `_adjusted`
BATCH_VALUES = 2**20  # donors times slopes


class PairSettings(NamedTuple):
    model: Model
    forbidden: Array | None
    seed: int


class SetSlopes(NamedTuple):
    """One set after step 3. It no longer holds cells."""

    networks: PooledDags
    slopes: list[Slopes]  # of each side
    layouts: list[CellLayout]


class JoinedSlopes(NamedTuple):
    """The pairs of several sets."""

    term: Array  # [network, pair]: its place among the slopes
    linked: Array  # [network, pair]
    gene_set: Array  # [pair]
    slopes: list[Slopes]

    @classmethod
    def of(cls, sets: list[SetSlopes]) -> "JoinedSlopes":
        networks = [fitted.networks for fitted in sets]
        starts = np.cumsum([0, *(len(of_set.terms.source) for of_set in networks[:-1])])
        term = np.hstack([of_set.term + start for of_set, start in zip(networks, starts, strict=True)])
        linked = np.concatenate([of_set.terms.place >= 0 for of_set in networks]).take(term)
        gene_set = np.repeat(np.arange(len(sets)), [of_set.term.shape[1] for of_set in networks])
        return cls(
            term, linked, gene_set, list(map(Slopes.joined, zip(*(fitted.slopes for fitted in sets), strict=True)))
        )

    def of_pairs(self, values: Array) -> Array:
        """From [..., term] to [..., network, pair]."""
        return values.take(self.term, axis=-1)


class Difference(NamedTuple):
    """Of the slopes at the two *ends* of a contrast: its groups, or the lowest and highest value of its trait."""

    ends: Array  # [end, version, term]
    end_variances: Array  # [end, version, term]: between cells
    end_dfs: list[int]
    variance: Array  # [version, network, pair]: of the difference
    df: Array  # [version, network, pair]


def fit_pairs(
    sides: list[Side],
    settings: PairSettings,
    monitor: Monitor,
    each: Callable[..., Iterable[Any]] = map,
    dags: list[Dag] | None = None,
) -> SetSlopes:
    """`each` may be a pool's `map`."""
    # 2. Pool, so that the choice of network cannot favour a difference.
    n_cells = round(sum(side.effective_cells for side in sides))
    problem = Problem(np.sum([side.gram for side in sides], axis=0), n_cells, settings.model, settings.forbidden)
    if dags is None:
        seeds = [np.random.SeedSequence(settings.seed, spawn_key=(2 + k,)) for k in range(N_NETWORKS)]
        dags = annealed_dags(problem, seeds, monitor, each)
    networks = PooledDags.of(dags, problem.allowed.T)
    # 3. Compare.
    slopes = list(each(partial(side_slopes, networks.terms, monitor.check_in), sides))
    return SetSlopes(networks, slopes, [side.layout for side in sides])


@np.errstate(all="ignore")  # a slope that cannot be estimated gets the p-value 1
def compare_pairs(sets: list[SetSlopes], contrast: Contrast, *, keep_units: bool = False) -> list[PairTests]:
    """`keep_units` also gives each donor's own weights, with their errors between cells."""
    pairs, layouts = JoinedSlopes.of(sets), sets[0].layouts
    # 4. Donors.
    found = _between_donors(pairs, layouts, contrast) if contrast.has_donors else _welch(pairs)
    # 5. Confirm. The DAGs fit about equally well, so each pair is reported under that of its median p-value.
    pvals = _confirmed(found, pairs)
    median = np.argsort(pvals[:SKELETON], axis=0, kind="stable")[N_NETWORKS // 2]
    deciding = median, np.arange(len(median))
    term, linked, pval = pairs.term[deciding], pairs.linked[SKELETON], pvals[deciding]
    ends = (np.hstack([getattr(one.networks, end) for one in sets])[deciding] for end in ("source", "target"))
    weights, weight_errors = found.ends[:, AS_MEASURED, term], np.sqrt(found.end_variances[:, AS_MEASURED, term])
    of_difference = np.sqrt(found.variance[AS_MEASURED][deciding]), found.df[AS_MEASURED][deciding]
    unit_weights = unit_errors = np.empty((0, len(term)))
    if contrast.has_donors and keep_units:
        unit_weights = np.vstack([side.of_donors[:, AS_MEASURED, term] for side in pairs.slopes])
        by_side = zip(pairs.slopes, layouts, strict=True)
        unit_errors = np.vstack([side.variances[AS_MEASURED, term] / cells.shares[:, None] for side, cells in by_side])
    # 6. Adjust.
    bounds = np.searchsorted(pairs.gene_set, np.arange(len(sets) + 1))
    of_sets = [slice(start, end) for start, end in pairwise(bounds)]
    adjusted = np.concatenate([_adjusted(pval[of_set], linked[of_set]) for of_set in of_sets])
    columns = *ends, weights, weight_errors, *of_difference, pval, adjusted, linked, unit_weights, np.sqrt(unit_errors)
    return [PairTests._make(values[..., of_set] for values in columns) for of_set in of_sets]


def _welch(pairs: JoinedSlopes) -> Difference:
    """Without donors."""
    slopes = pairs.slopes
    variances, dfs = np.stack([side.variances for side in slopes]), [side.df for side in slopes]
    variance = variances.sum(axis=0)
    df = variance**2 / sum(side.variances**2 / side.df for side in slopes)
    ends = np.stack([side.slopes for side in slopes])
    return Difference(ends, variances, dfs, pairs.of_pairs(variance), pairs.of_pairs(df))


def _between_donors(pairs: JoinedSlopes, layouts: list[CellLayout], contrast: Contrast) -> Difference:
    """Regress the donors' own slopes on what is tested, and on the covariates."""
    model, slopes, shape = contrast.model, pairs.slopes, pairs.slopes[0].slopes.shape
    shares = np.concatenate([layout.shares for layout in layouts])
    side_of_unit = np.repeat(np.arange(len(layouts)), contrast.n_donors)
    n_cells = np.array([len(layout.weights) for layout in layouts])
    fit = model.shared_fit(model.row_variances(1 / shares / n_cells[side_of_unit]))
    of_units = np.concatenate([side.of_donors for side in slopes]).reshape(len(shares), -1)
    step = max(1, BATCH_VALUES // len(shares))
    batches = (model.rows(of_units[:, start : start + step]) for start in range(0, of_units.shape[1], step))
    estimate, between_donors = np.hstack([(fit.estimate(rows), fit.variance(rows)) for rows in batches])
    # A donor's slope varies between cells by its side's variance over its share of that side.
    parts = np.bincount(side_of_unit, model.unit_coefficients(fit) ** 2 / shares)
    of_sides, variances = np.stack([side.slopes for side in slopes]), np.stack([side.variances for side in slopes])
    between_cells, span = np.einsum("i,ijk->jk", parts, variances), 1.0
    if contrast.kind == "trait":
        offsets = np.array([model.tested.min(), model.tested.max()])[:, None, None] - shares @ model.tested
        ends, span = of_sides + offsets * estimate.reshape(shape), np.ptp(offsets)
        variances = variances + offsets**2 * between_cells
    elif contrast.kind != "unpaired" or model.is_adjusted:
        # Pairing and covariates change the difference of the groups' slopes. The less certain slope moves more.
        moves = variances / variances.sum(axis=0) * np.array([-1, 1])[:, None, None]
        ends = of_sides + moves * (estimate.reshape(shape) - (of_sides[1] - of_sides[0]))
        variances = variances + moves**2 * np.maximum(between_cells - variances.sum(axis=0), 0)
    else:
        ends = of_sides

    # Moderation may raise a ratio but never lowers one: a pair that varies much may well be an exception.
    ratios = pairs.of_pairs(between_donors.reshape(shape) / between_cells)
    layer = np.arange(ratios.shape[0] * ratios.shape[1]).reshape(*ratios.shape[:2], 1)  # a version under a network
    family = 2 * (layer.size * pairs.gene_set + layer) + pairs.linked
    shrunk, df = moderate(ratios, fit.df, family)
    variance = pairs.of_pairs(between_cells * span**2) * np.maximum(np.maximum(ratios, shrunk), 1)
    return Difference(ends, variances, [min(side.df for side in slopes)] * 2, variance, df)


def _confirmed(found: Difference, pairs: JoinedSlopes) -> Array:
    """[network, pair]: the p-value of the difference, raised by each condition that a true one would meet."""
    difference = pairs.of_pairs(found.ends[1] - found.ends[0])
    # A pair that differs is linked at one end at least. The smaller p-value is doubled, for the two tries.
    if found.end_dfs[0] == found.end_dfs[1]:  # half the work
        link_pvals = t_pvalue(np.fmax(*(np.abs(found.ends) / np.sqrt(found.end_variances))), 1, found.end_dfs[0])
    else:
        link_pvals = np.minimum(*map(t_pvalue, found.ends, found.end_variances, found.end_dfs))
    pvals = np.maximum(t_pvalue(difference, found.variance, found.df), pairs.of_pairs(np.minimum(2 * link_pvals, 1)))
    # A change leaks to nearby pairs through counting noise, and through a parent that the DAG took for a child.
    # So it must still show with the noise taken off, and given all of the target's neighbours.
    pval, measured = pvals[AS_MEASURED], difference[AS_MEASURED]
    without_noise = np.where(measured * difference[DENOISED] > 0, pvals[DENOISED], 1)
    given_neighbours = np.where(measured * measured[SKELETON] > 0, pval[SKELETON], 1)
    confirmation = np.maximum(without_noise, given_neighbours)
    return np.where(confirmation < CONFIRMATION_LEVEL, pval, np.maximum(pval, confirmation))


def _adjusted(pvals: Array, linked: Array) -> Array:
    """Weighted Benjamini-Hochberg: the few pairs that the pooled networks link get up to half of the error budget.

    The weights come from the groups' sum. Where one group is noisier, that says a little about their
    difference too, which the cap on a weight keeps from mattering.
    """
    share, weights = linked.mean(), np.ones(len(pvals))
    if 0 < share < 0.5:
        weight = min(0.5 / share, MAX_WEIGHT)
        weights = np.where(linked, weight, (1 - weight * share) / (1 - share))
    return np.maximum(benjamini_hochberg(np.minimum(pvals / weights, 1)), pvals)
