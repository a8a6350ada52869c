"""The test of each pair of genes, in the numbered steps of docs/differential.md."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit
from scipy.stats import false_discovery_control

from .._runtime.threads import Monitor
from .._types import Array
from ..dag import Model, Selection
from ..dag._internal import Problem, annealed_dags
from .donors import Design, moderate
from .jackknife import PooledDags, between_donors, unit_slopes, within_group
from .slopes import AS_MEASURED, DENOISED, Side

N_NETWORKS = 5
SKELETON = -1  # the last of the pooled networks
CONFIRMATION_LEVEL = 0.05
MAX_WEIGHT = 10
UNCHANGED = "not significant"


class PairSettings(NamedTuple):
    model: Model
    forbidden: Array | None
    fdr: float
    seed: int
    keep_units: bool = False  # also give each donor's own weights, with their errors between cells


class Slopes(NamedTuple):
    """[side, version, term], with the variances between cells."""

    slopes: Array
    variances: Array
    dfs: Array


class Estimates(NamedTuple):
    """Each field has an entry for each pair."""

    source: Array
    target: Array
    reference: Array
    group: Array
    reference_error: Array
    group_error: Array
    error: Array  # of the difference
    df: Array
    pval: Array


def compare_pairs(
    sides: list[Side],
    design: Design | None,
    settings: PairSettings,
    monitor: Monitor,
    each: Callable[..., Iterable[Any]] = map,
    dags: list[Selection] | None = None,
) -> dict[str, Array]:
    """The columns of the table of pairs. The sides are matched already (step 1). `each` may be a pool's `map`."""
    seeds = np.random.SeedSequence(settings.seed).spawn(N_NETWORKS + 2)
    # 2. Pool, so that the choice of network cannot favour a difference.
    n_cells = round(sum(side.effective_cells for side in sides))
    problem = Problem(np.sum([side.gram() for side in sides], axis=0), n_cells, settings.model, settings.forbidden)
    if dags is None:
        dags = annealed_dags(problem, seeds[2:], monitor, each)
    networks = PooledDags.of(dags, problem.allowed.T)
    # 3. Compare. Arrays are [version, term] until `of_pairs` makes them [version, network, pair].
    terms, of_pairs = networks.terms, networks.of_pairs
    within = each(partial(within_group, terms, monitor.check_in), sides, seeds[: len(sides)])
    of_sides = Slopes(*map(np.array, zip(*within, strict=True)))
    with np.errstate(all="ignore"):  # a slope that cannot be estimated gets the p-value 1
        needs_units = design is not None and (design.study is not None or settings.keep_units)
        by_unit = unit_slopes(sides, terms, design) if design is not None and needs_units else np.empty(0)
        # 4. Donors.
        ends, variance = of_sides, of_sides.variances.sum(axis=0)
        if design is None:
            df = variance**2 / sum(own**2 / own_df for own, own_df in zip(ends.variances, ends.dfs, strict=True))
            variance, df = of_pairs(variance), of_pairs(df)
        elif design.study is None:
            ratios = between_donors(sides, terms, design, monitor.check_in) / variance
            variance, df = _inflated(variance, ratios, design.degrees_of_freedom, networks)
        else:
            ends, variance, df = _modelled(of_sides, by_unit, design, networks)
        # 5. Confirm. A pair that differs is linked in at least one group.
        difference, is_linked = of_pairs(ends.slopes[1] - ends.slopes[0]), of_pairs(2 * _smaller_pvalue(ends))
        pval = _confirmed(np.minimum(np.maximum(_two_sided(difference, variance, df), is_linked), 1), difference)
        # The DAGs fit about equally well, so each pair is reported under that of its median p-value.
        deciding = np.argsort(pval[:SKELETON], axis=0, kind="stable")[N_NETWORKS // 2], np.arange(pval.shape[1])
        term = networks.term[deciding]
        slopes, errors = ends.slopes[:, AS_MEASURED, term], np.sqrt(ends.variances[:, AS_MEASURED, term])
        of_difference = np.sqrt(variance[AS_MEASURED][deciding]), df[AS_MEASURED][deciding], pval[deciding]
    found = Estimates._make((networks.source[deciding], networks.target[deciding], *slopes, *errors, *of_difference))
    # 6. Adjust.
    linked = networks.linked[SKELETON]
    columns = _table(found, _adjusted(found.pval, linked), linked, settings.fdr)
    if design is not None and settings.keep_units:
        side, donor = design.units
        columns["unit_weights"] = by_unit[:, AS_MEASURED, term].T
        columns["unit_errors"] = np.sqrt(of_sides.variances[:, AS_MEASURED, term][side].T / design.shares[side, donor])
    ranked = np.lexsort([found.pval, columns["pval_adj"]])
    return {name: values[ranked] for name, values in columns.items()}


def _inflated(variance: Array, ratios: Array, df: Array | float, networks: PooledDags) -> tuple[Array, Array]:
    """Moderation may raise a ratio but never lowers one: a pair that varies much may well be an exception."""
    variance, ratios = networks.of_pairs(variance), networks.of_pairs(ratios)
    shrunk, moderated_df = moderate(ratios, df, networks.linked)
    return variance * np.maximum(np.maximum(ratios, shrunk), 1), moderated_df


def _modelled(of_sides: Slopes, by_unit: Array, design: Design, networks: PooledDags) -> tuple[Slopes, Array, Array]:
    """Regress the units' own slopes on what is tested and on the covariates.

    Returns the fitted slopes at the two ends of what is tested, and the variance of their difference with its df.
    """
    assert design.study is not None
    study, (side, donor) = design.study, design.units
    shares = design.shares[side, donor]
    fit = study.fit(study.row_variances(1 / shares / design.sizes.sum(axis=1)[side]))
    rows, on_units = study.to_rows @ by_unit.reshape(len(side), -1), fit.coefficients @ study.to_rows
    # Where each end lies from the middle, which for a trait is its mean.
    offsets = np.array([-0.5, 0.5])
    if design.name == "trait":
        offsets = np.array([study.tested.min(), study.tested.max()]) - shares @ study.tested / shares.sum()
    shape, span = by_unit.shape[1:], np.ptp(offsets)
    slope = fit.estimate(rows).reshape(shape)
    between_cells = np.tensordot(np.bincount(side, on_units**2 / shares), of_sides.variances, 1)
    variance, df = _inflated(between_cells, fit.variance(rows).reshape(shape) / between_cells, fit.df, networks)
    middle, of_middle = of_sides.slopes.mean(axis=0), of_sides.variances.mean(axis=0) / len(of_sides.dfs)
    slopes, variances = (
        middle + np.multiply.outer(offsets, slope),
        of_middle + np.multiply.outer(offsets**2, between_cells),
    )
    return Slopes(slopes, variances, np.full(2, of_sides.dfs.min())), variance * span**2, df


def _two_sided(value: Array, variance: Array | float, df: Array | float) -> Array:
    return np.nan_to_num(2 * stdtr(df, -np.abs(value) / np.sqrt(variance)), nan=1.0)


def _smaller_pvalue(ends: Slopes) -> Array:
    """Of the two ends' slopes."""
    if ends.dfs[0] != ends.dfs[1]:
        return np.minimum(*map(_two_sided, *ends))
    return _two_sided(np.fmax(*(np.abs(ends.slopes) / np.sqrt(ends.variances))), 1, ends.dfs[0])  # half the work


def _confirmed(pvals: Array, difference: Array) -> Array:
    """A change leaks to nearby pairs through counting noise, and through a parent that the DAG took for a child.

    So it must still show with the noise taken off, and given all of the target's neighbours.
    """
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
    return np.maximum(false_discovery_control(np.minimum(pvals / weights, 1)), pvals)


def _table(found: Estimates, adjusted: Array, linked: Array, fdr: float) -> dict[str, Array]:
    dfs, of_pairs = np.unique(found.df, return_inverse=True)  # with donors there are few, and the quantile is slow
    difference, margin = found.group - found.reference, stdtrit(dfs, 0.975)[of_pairs] * found.error
    grew = np.abs(found.group) > np.abs(found.reference)
    smaller = np.where(grew, found.reference, found.group)
    smaller_is_link = np.abs(smaller) > 1.96 * np.where(grew, found.reference_error, found.group_error)
    change = np.select(
        [adjusted > fdr, ~smaller_is_link, found.group * found.reference < 0],
        [UNCHANGED, np.where(grew, "gained", "lost"), "sign change"],
        np.where(grew, "stronger", "weaker"),
    )
    return {
        "source": found.source,
        "target": found.target,
        "weight_reference": found.reference,
        "weight_group": found.group,
        "difference": difference,
        "ci_low": difference - margin,
        "ci_high": difference + margin,
        "pval": found.pval,
        "pval_adj": adjusted,
        "significant": adjusted <= fdr,
        "change": change,
        "in_pooled_network": linked,
    }
