"""One group against the reference: from their cells to a table of gene pairs."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtrit
from scipy.stats import false_discovery_control

from .._prepare.expression import Expression
from .._threads import Job, Monitor
from .._types import Array
from ..dag import Model, Selection
from ..dag._problem import Problem
from ..dag._sampler import annealed_dag
from ..dag._top_down import top_down_order
from .contrast import Contrast
from .inference import Estimates, PooledDags, estimate, within_group
from .matching import matched_moments
from .slopes import Side

N_NETWORKS = 5
SWEEPS = 200
# At most this share of a gene's variance, given all other genes, is taken off as counting noise.
# Taking off all of it would leave nothing to estimate a slope from.
NOISE_CAP = 0.8
MAX_WEIGHT = 10
UNCHANGED = "not significant"


@dataclass(frozen=True)
class Comparison:
    """All that one comparison needs, so that it can be sent to another process."""

    expression: Expression
    contrast: Contrast
    model: Model
    forbidden: Array | None
    scale: bool
    fdr: float
    seed: int


def comparing(task: Comparison, monitor: Monitor) -> Job[tuple[dict[str, Array], dict[str, Any]]]:
    """The columns of the table of pairs, by rising adjusted p-value, and a summary of it."""
    contrast, design = task.contrast, task.contrast.design
    (sides,) = yield [partial(_sides, task)]
    # Pooling keeps the choice of network from favouring a difference.
    n_cells = round(sum(side.effective_cells for side in sides))
    problem = Problem(sides[0].gram() + sides[1].gram(), n_cells, task.model, task.forbidden)
    seeds = np.random.SeedSequence(task.seed).spawn(N_NETWORKS + 2)
    (start,) = yield [partial(top_down_order, problem, monitor.check_in)]
    dags = yield [partial(annealed_dag, problem, start, SWEEPS * problem.n_genes, seed, monitor) for seed in seeds[2:]]
    networks = _pairs_under(dags, problem.allowed.T)
    within = yield [
        partial(within_group, side, networks, seed, monitor.check_in)
        for side, seed in zip(sides, seeds[:2], strict=True)
    ]
    (found,) = yield [partial(estimate, sides, within, networks, design, monitor.check_in)]
    pairs = _table(found, networks.of_pairs(networks.parents)[-1], task.expression.genes, task.fdr)
    summary = {
        "reference": contrast.names[0],
        "group": contrast.names[1],
        "n_genes": problem.n_genes,
        "n_cells_reference": len(sides[0].rows),
        "n_cells_group": len(sides[1].rows),
        "design": "cells" if design is None else design.name,
        "n_donors_reference": 0 if design is None else int(design.n_donors[0]),
        "n_donors_group": 0 if design is None else int(design.n_donors[1]),
        "thinned": contrast.matched is not None,
        "n_significant": int(pairs["significant"].sum()),
        "total_change": float(np.abs(pairs["difference"][pairs["significant"]]).sum()),
        "pval": float(pairs["pval_adj"].min()),  # Simes' test that no pair differs
    }
    return pairs, summary


def _sides(task: Comparison) -> list[Side]:
    members, matched, design = task.contrast.members, task.contrast.matched, task.contrast.design
    if matched is None:
        moments = [task.expression.values(own)[None] for own in members]
    else:
        moments = matched_moments(task.expression, members, matched)
    sides = []
    for k, (own, adjustment) in enumerate(zip(moments, task.contrast.adjustments, strict=True)):
        weights = np.ones(len(members[k])) if design is None else design.weights[k]
        rows = adjustment.residuals(own[0]) * np.sqrt(weights)[:, None]
        left = adjustment.effective_cells / len(rows)
        extra = np.zeros(own.shape) if matched is None else own[1:] * (left * weights)[:, None]
        sides.append(Side(rows, extra, adjustment.effective_cells / np.mean(weights**2)))
    if matched is not None:
        sides = _with_noise_removed(sides)
    if task.scale:
        spread = np.sqrt(sum(side.diagonals[0] for side in sides) / sum(map(len, members)))
        sides = [Side(side.rows / spread, side.extra / spread**2, side.effective_cells) for side in sides]
    return sides


def _with_noise_removed(sides: list[Side]) -> list[Side]:
    """Turn the second `extra` from the counting noise into the first less a share of that noise."""
    shares = [NOISE_CAP / np.diag(np.linalg.inv(side.gram())) / side.extra[1].sum(axis=0) for side in sides]
    share = np.clip(np.minimum(*shares), 0, 1)  # the same on both sides, or it would itself make a difference
    return [
        Side(side.rows, np.stack([side.extra[0], side.extra[0] - share * side.extra[1]]), side.effective_cells)
        for side in sides
    ]


def _pairs_under(dags: list[Selection], allowed: Array) -> PooledDags:
    """Each pair that may be an edge, pointing along each DAG's order where both directions are allowed."""
    position = np.argsort([dag.order for dag in dags], axis=1)
    one, other = np.nonzero(np.triu(allowed | allowed.T))
    forward = allowed[one, other] & ((position[:, one] < position[:, other]) | ~allowed[other, one])
    parents = np.ascontiguousarray([dag.adjacency.T for dag in dags])
    linked = np.mean(parents | parents.transpose(0, 2, 1), axis=0) > 0.5
    parents, forward = np.concatenate([parents, [linked]]), np.vstack([forward, forward.mean(axis=0) > 0.5])
    return PooledDags(parents, np.where(forward, one, other), np.where(forward, other, one))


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


def _table(found: Estimates, linked: Array, genes: Array, fdr: float) -> dict[str, Array]:
    adjusted = _adjusted(found.pval, linked)
    difference, margin = found.group - found.reference, stdtrit(found.df, 0.975) * found.error
    grew = np.abs(found.group) > np.abs(found.reference)
    smaller = np.where(grew, found.reference, found.group)
    smaller_is_edge = np.abs(smaller) > 1.96 * np.where(grew, found.reference_error, found.group_error)
    change = np.select(
        [adjusted > fdr, ~smaller_is_edge, found.group * found.reference < 0],
        [UNCHANGED, np.where(grew, "gained", "lost"), "sign change"],
        np.where(grew, "stronger", "weaker"),
    )
    columns = {
        "source": genes[found.source],
        "target": genes[found.target],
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
