"""One group against the reference: from prepared cells to the arrays of the test, and back to names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._prepare.adjustment import Adjustment
from .._prepare.prepared import Prepared
from .._prepare.source import Source
from .._runtime.threads import Monitor
from .._types import Array
from .donors import Design
from .matching import MatchedDepth, match_quantiles, shares_to_lowest, thinned, with_denoised_version
from .pairs import PairSettings, compare_pairs
from .slopes import AS_MEASURED, Side


@dataclass(frozen=True)
class Contrast:
    """None of it depends on the genes, so a scan works it out once. Lists hold the reference, then the group."""

    names: list[str]
    members: list[Array]
    adjustments: list[Adjustment]
    matched: MatchedDepth | None
    design: Design | None
    scale: bool

    @classmethod
    def of(cls, data: Prepared, group: int, matched: MatchedDepth | None, scale: bool) -> "Contrast":
        names, members = [data.groups[0], data.groups[group]], [data.members(0), data.members(group)]
        adjustments = [data.adjustment(own, matched.depth[k] if matched else None) for k, own in enumerate((0, group))]
        design = None if data.sample is None else Design.of(names, [data.sample.codes[own] for own in members])
        return cls(names, members, adjustments, matched, design, scale)

    def sides(self, data: Prepared) -> list[Side]:
        """Step 1 of docs/differential.md: each group's matched, adjusted and weighted cells."""
        moments = self.matched and thinned([data.raw(own) for own in self.members], self.matched)
        sides, noises = [], []
        for k, (own, adjustment) in enumerate(zip(self.members, self.adjustments, strict=True)):
            values, between_thinnings, noise = moments[k] if moments else (data.values(own), 0, 0)
            weights = np.ones(len(own)) if self.design is None else self.design.weights[k]
            rows = adjustment.residuals(values) * np.sqrt(weights)[:, None]
            share_left = np.broadcast_to((adjustment.effective_cells / len(own) * weights)[:, None], rows.shape)
            n_cells = adjustment.effective_cells / np.mean(weights**2)
            sides.append(Side(rows, (between_thinnings * share_left)[None], n_cells))
            noises.append(noise * share_left)
        sides = with_denoised_version(sides, noises) if moments else sides
        if self.scale:
            spread = np.sqrt(sum(side.diagonals[AS_MEASURED] for side in sides) / sum(map(len, self.members)))
            sides = [Side(side.rows / spread, side.added_variance / spread**2, side.effective_cells) for side in sides]
        return sides

    def compare(
        self, data: Prepared, settings: PairSettings, monitor: Monitor, each: Callable[..., Iterable[Any]] = map
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        """The columns of the table of pairs, by rising adjusted p-value, and a summary of it."""
        pairs, design = compare_pairs(self.sides(data), self.design, settings, monitor, each), self.design
        summary = {
            "reference": self.names[0],
            "group": self.names[1],
            "n_genes": len(data.genes),
            "n_cells_reference": len(self.members[0]),
            "n_cells_group": len(self.members[1]),
            "design": "cells" if design is None else design.name,
            "n_donors_reference": 0 if design is None else int(design.n_donors[0]),
            "n_donors_group": 0 if design is None else int(design.n_donors[1]),
            "thinned": self.matched is not None,
            "n_significant": int(pairs["significant"].sum()),
            "total_change": float(np.abs(pairs["difference"][pairs["significant"]]).sum()),
            "pval": float(pairs["pval_adj"].min()),  # Simes' test that no pair differs
        }
        return pairs | {end: data.genes[pairs[end]] for end in ("source", "target")}, summary


def match_depths(source: Source, data: Prepared) -> dict[int, MatchedDepth]:
    """Match each group with the reference, quantile by quantile.

    Depth is taken after matching every gene's mean. Otherwise abundant genes that are induced in one
    group would enter its denominators alone, and link all other genes there.
    """
    assert data.depth is not None
    rows, n_groups = data.rows, len(data.groups)
    # The last column stands for the genes that count toward depth but are not in the matrix.
    means, rest = np.zeros((n_groups, source.n_genes + 1)), np.zeros(len(rows))
    indicator = np.eye(n_groups)[data.group] / np.bincount(data.group)
    order = np.argsort(rows)
    for span, chunk in source.gene_chunks(rows[order]):
        part = order[span]
        means[:, :-1] += (chunk.T @ indicator[part]).T
        rest[part] = np.maximum(data.depth[part] - chunk @ np.ones(source.n_genes), 0)
    means[:, -1] = rest @ indicator
    # [gene, group, side of its comparison]
    shares = np.stack([shares_to_lowest(means[[0, group]]).T for group in range(n_groups)], axis=1)
    totals = np.outer(rest, shares[-1])
    for span, chunk in source.gene_chunks(rows[order]):
        totals[order[span]] += chunk @ shares[:-1].reshape(source.n_genes, -1)
    totals = np.maximum(totals, 1).reshape(len(rows), n_groups, 2)
    return {
        group: match_quantiles([totals[data.group == 0, group, 0], totals[data.group == group, group, 1]])
        for group in range(1, n_groups)
    }
