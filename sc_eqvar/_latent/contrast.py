"""One group against the reference, under the latent model: from prepared cells to tables."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._compare.comparison import Comparison
from .._compare.contrast import Contrast
from .._compare.pairs.sides import CellLayout, side_cells
from .._compare.pairs.steps import PairSettings, SetSlopes, fit_pairs
from .._compare.pairs.table import UNCHANGED
from .._runtime.threads import Monitor
from .._stats.tails import benjamini_hochberg
from ..dag._internal import Problem
from .pooled import PooledFit, ScoredGroup, latent_sides, program_pvals, program_strengths
from .scores import latent_group

N_TOP_GENES = 8


def compare_latent(
    comparison: Comparison,
    template: Problem,
    fdr: float,
    contrast: Contrast,
    settings: PairSettings,
    monitor: Monitor,
    each: Callable[..., Iterable[Any]],
) -> tuple[SetSlopes, pd.DataFrame]:
    """The slopes of the pairs, and the table of programs."""
    data, units, depths, groups, cells = comparison.cells, comparison.units, comparison.depths, [], []
    for group, seed in zip(contrast.groups, np.random.SeedSequence(settings.seed).spawn(2), strict=True):
        members, (by_donor, n_cells) = data.members(group), side_cells(units, group)
        depth = None if depths is None else depths.common[members]
        latent, adjustment = latent_group(data, group, depth), data.adjustment(group, depth)
        residuals = adjustment.residuals(latent.scores.astype(float, order="C"))[np.searchsorted(members, by_donor)]
        layout = CellLayout.of(n_cells, seed)
        groups.append(ScoredGroup(residuals, layout, adjustment.effective_cells, latent.noise, latent.curvature))
        cells.append(by_donor)
    pooled = PooledFit.of(groups, template, settings.seed, monitor, each)
    pairs = fit_pairs(latent_sides(groups, pooled), settings, monitor, each, pooled.dags)
    if not template.n_programs:
        return pairs, pd.DataFrame()

    strengths = np.zeros((len(data.group), template.n_programs))
    for measured, members in zip(groups, cells, strict=True):
        strengths[members] = program_strengths(measured, pooled)
    of_units = np.add.reduceat(strengths[units.cells], units.bounds[:-1]) / units.n_cells[:, None]
    pvals = program_pvals(of_units[contrast.units], units.n_cells[contrast.units], contrast.model)
    before, after = (np.maximum(strengths[members].mean(axis=0), 0) for members in cells)
    adjusted = benjamini_hochberg(pvals)
    programs = {
        "program": np.arange(len(pvals)) + 1,
        "variance_reference": before,
        "variance_group": after,
        "pval": pvals,
        "pval_adj": adjusted,
        "significant": adjusted <= fdr,
        "change": np.where(adjusted > fdr, UNCHANGED, np.where(after > before, "grew", "shrank")),
        "top_genes": [", ".join(data.genes[np.argsort(-np.abs(w))[:N_TOP_GENES]]) for w in pooled.loadings.T],
    }
    return pairs, pd.DataFrame(programs).assign(reference=contrast.names[0], group=contrast.names[1])
