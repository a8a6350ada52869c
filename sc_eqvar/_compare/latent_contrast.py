"""One group against the reference, under the latent model: from prepared cells to tables."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from .._prepare.latent import latent_group
from .._prepare.prepared import Prepared
from .._runtime.threads import Monitor
from .._types import Array
from ..dag._internal import Problem
from .contrast import Contrast
from .depths import Depths
from .latent import Measured, Pooled, latent_sides, program_pvals, program_strengths
from .pairs import UNCHANGED, PairSettings, compare_pairs
from .units import Units

N_TOP_GENES = 8


def compare_latent(
    contrast: Contrast,
    data: Prepared,
    units: Units,
    depths: Depths | None,
    template: Problem,
    settings: PairSettings,
    monitor: Monitor,
    each: Callable[..., Iterable[Any]],
) -> tuple[dict[str, Array], dict[str, Any]]:
    """As `Contrast.compare`. The summary also holds the table of `programs`."""
    numbers, groups = [data.groups.index(name) for name in contrast.names], []
    for side, (number, members) in enumerate(zip(numbers, contrast.members, strict=True)):
        depth = None if depths is None else depths.common[members]
        latent, adjustment = latent_group(data, number, depth), data.adjustment(number, depth)
        weights = np.ones(len(members)) if contrast.design is None else contrast.design.weights[side]
        residuals = adjustment.residuals(latent.scores.astype(float, order="C"))
        groups.append(Measured(residuals, weights, adjustment.effective_cells, latent.noise, latent.curvature))
    pooled = Pooled.of(groups, template, settings.seed, monitor, each)
    pairs = compare_pairs(latent_sides(groups, pooled), contrast.design, settings, monitor, each, pooled.dags)
    pairs, summary = contrast.summarized(pairs, data)
    if not template.n_programs:
        return pairs, summary

    strengths = np.zeros((len(data.group), template.n_programs))
    for group, members in zip(groups, contrast.members, strict=True):
        strengths[members] = program_strengths(group, pooled)
    plan, sizes = units.plans[0, numbers[1]], np.diff(units.bounds)
    of_units = np.add.reduceat(strengths[units.cells], units.bounds[:-1]) / sizes[:, None]
    pvals = program_pvals(of_units[plan.units], sizes[plan.units], plan.study)
    before, after = (np.maximum(strengths[members].mean(axis=0), 0) for members in contrast.members)
    adjusted = false_discovery_control(pvals)
    programs = {
        "program": np.arange(len(pvals)) + 1,
        "variance_reference": before,
        "variance_group": after,
        "pval": pvals,
        "pval_adj": adjusted,
        "significant": adjusted <= settings.fdr,
        "change": np.where(adjusted > settings.fdr, UNCHANGED, np.where(after > before, "grew", "shrank")),
        "top_genes": [", ".join(data.genes[np.argsort(-np.abs(own))[:N_TOP_GENES]]) for own in pooled.loadings.T],
    }
    return pairs, summary | {
        "programs": pd.DataFrame(programs).assign(reference=contrast.names[0], group=contrast.names[1])
    }
