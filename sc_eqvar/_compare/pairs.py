"""The test of each pair of genes, in the numbered steps of docs/differential.md."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit
from scipy.stats import false_discovery_control

from .._runtime.threads import Monitor
from .._types import Array
from ..dag import Model
from ..dag._internal import Problem, annealed_dag, top_down_order
from .donors import Design, moderate
from .jackknife import PooledDags, between_donors, within_group
from .slopes import AS_MEASURED, DENOISED, Side

N_NETWORKS = 5
SWEEPS = 200
SKELETON = -1  # the last of the pooled networks
CONFIRMATION_LEVEL = 0.05
MAX_WEIGHT = 10
UNCHANGED = "not significant"


class PairSettings(NamedTuple):
    model: Model
    forbidden: Array | None
    fdr: float
    seed: int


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
) -> dict[str, Array]:
    """The columns of the table of pairs. The sides are matched already (step 1). `each` may be a pool's `map`."""
    seeds = np.random.SeedSequence(settings.seed).spawn(N_NETWORKS + 2)
    # 2. Pool, so that the choice of network cannot favour a difference.
    n_cells = round(sum(side.effective_cells for side in sides))
    problem = Problem(sides[0].gram() + sides[1].gram(), n_cells, settings.model, settings.forbidden)
    start = top_down_order(problem, monitor.check_in)
    dags = each(partial(annealed_dag, problem, start, SWEEPS * problem.n_genes, monitor=monitor), seeds[2:])
    networks = PooledDags.of(list(dags), problem.allowed.T)
    # 3. Compare. Arrays are [version, network, pair] from here on.
    within = each(partial(within_group, networks, monitor.check_in), sides, seeds[:2])
    slopes, variances, dfs = zip(*within, strict=True)
    with np.errstate(all="ignore"):  # a slope that cannot be estimated gets the p-value 1
        difference, variance = slopes[1] - slopes[0], variances[0] + variances[1]
        df = variance**2 / (variances[0] ** 2 / dfs[0] + variances[1] ** 2 / dfs[1])
        # 4. Donors.
        linked = networks.of_pairs(networks.parents)
        if design is not None:
            ratios = between_donors(sides, networks, design, monitor.check_in) / variance
            inflation, df = moderate(ratios, design.degrees_of_freedom, linked)
            variance *= inflation
        # 5. Confirm. A pair that differs is linked in at least one group.
        is_linked = 2 * np.minimum(*map(_two_sided, slopes, variances, dfs))
        pval = _confirmed(np.minimum(np.maximum(_two_sided(difference, variance, df), is_linked), 1), difference)
        measured = (*slopes, *np.sqrt([*variances, variance]), df)
    found = _under_median_dag(networks.source, networks.target, *(field[AS_MEASURED] for field in measured), pval)
    # 6. Adjust.
    return _table(found, _adjusted(found.pval, linked[SKELETON]), linked[SKELETON], settings.fdr)


def _two_sided(value: Array, variance: Array, df: Array | float) -> Array:
    return np.nan_to_num(2 * stdtr(df, -np.abs(value) / np.sqrt(variance)), nan=1.0)


def _confirmed(pvals: Array, difference: Array) -> Array:
    """A change leaks to nearby pairs through counting noise, and through a parent that the DAG took for a child.

    So it must still show with the noise taken off, and given all of the target's neighbours.
    """
    pval, measured = pvals[AS_MEASURED], difference[AS_MEASURED]
    without_noise = np.where(measured * difference[DENOISED] > 0, pvals[DENOISED], 1)
    given_neighbours = np.where(measured * measured[SKELETON] > 0, pval[SKELETON], 1)
    confirmation = np.maximum(without_noise, given_neighbours)
    return np.where(confirmation < CONFIRMATION_LEVEL, pval, np.maximum(pval, confirmation))


def _under_median_dag(*fields: Array) -> Estimates:
    """The DAGs fit about equally well, so each pair is reported under that of its median p-value."""
    pvals = Estimates(*fields).pval[:SKELETON]
    deciding = np.argsort(pvals, axis=0, kind="stable")[len(pvals) // 2]
    return Estimates(*(field[deciding, np.arange(len(deciding))] for field in fields))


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
    difference, margin = found.group - found.reference, stdtrit(found.df, 0.975) * found.error
    grew = np.abs(found.group) > np.abs(found.reference)
    smaller = np.where(grew, found.reference, found.group)
    smaller_is_link = np.abs(smaller) > 1.96 * np.where(grew, found.reference_error, found.group_error)
    change = np.select(
        [adjusted > fdr, ~smaller_is_link, found.group * found.reference < 0],
        [UNCHANGED, np.where(grew, "gained", "lost"), "sign change"],
        np.where(grew, "stronger", "weaker"),
    )
    columns = {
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
    ranked = np.lexsort([found.pval, adjusted])
    return {name: values[ranked] for name, values in columns.items()}
