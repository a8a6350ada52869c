"""One group against the reference: from prepared cells to the arrays of the test, and back to names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._prepare.adjustment import Adjustment
from .._prepare.prepared import Prepared
from .._runtime.threads import Monitor
from .._types import Array
from .design import donor_covariates, study_of
from .donors import Design
from .matching import MatchedDepth, thinned, thinned_along, with_denoised_version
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
        """Along a trait, `group` is 0 and there is one side."""
        sides = (0, group) if data.trait is None else (0,)
        names, members = [data.groups[own] for own in sides], [data.members(own) for own in sides]
        adjustments = [data.adjustment(own, matched.depth[k] if matched else None) for k, own in enumerate(sides)]
        design = None
        if data.sample is not None:
            design = Design.of(names, [data.sample.codes[own] for own in members])
            cells = _a_cell_of_each_unit(design, members)
            study = study_of(data, cells, design.units[1], donor_covariates(data))
            design = replace(design, study=study if study.is_adjusted or data.trait is not None else None)
        names = names if data.trait is None else trait_ends(str(data.trait.name))
        return cls(names, members, adjustments, matched, design, scale)

    def unit_table(self, data: Prepared) -> pd.DataFrame:
        """The `donor` of each unit, with its `condition`, `trait` and `n_cells`."""
        assert self.design is not None
        assert data.sample is not None
        cells = _a_cell_of_each_unit(self.design, self.members)
        texts = {"donor": np.asarray(data.sample[cells]), "condition": np.array(data.groups)[data.group[cells]]}
        trait = np.nan if data.trait is None else data.trait.to_numpy()[cells]
        return pd.DataFrame(texts, dtype=object).assign(trait=trait, n_cells=self.design.sizes[self.design.units])

    def _thinned(self, data: Prepared) -> list[Array] | None:
        if self.matched is None:
            return None
        counts = [data.raw(own) for own in self.members]
        if data.trait is None or self.design is None:
            return thinned(counts, self.matched)
        return [thinned_along(counts[0], self.matched, self.design.donor[0], data.trait.to_numpy())]

    def sides(self, data: Prepared) -> list[Side]:
        """Step 1 of docs/differential.md: each group's matched, adjusted and weighted cells."""
        moments = self._thinned(data)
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

    def description(self, n_genes: int) -> dict[str, Any]:
        """Along a trait, all cells and donors count as the group's."""
        n_cells = [0, *map(len, self.members)]
        n_donors = [0, 0] if self.design is None else [0, *self.design.n_donors.tolist()]
        return {
            "reference": self.names[0],
            "group": self.names[1],
            "n_genes": n_genes,
            "n_cells_reference": n_cells[-2],
            "n_cells_group": n_cells[-1],
            "design": "cells" if self.design is None else self.design.name,
            "n_donors_reference": n_donors[-2],
            "n_donors_group": n_donors[-1],
            "thinned": self.matched is not None,
        }

    def compare(
        self, data: Prepared, settings: PairSettings, monitor: Monitor, each: Callable[..., Iterable[Any]] = map
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        """The columns of the table of pairs, by rising adjusted p-value, and a summary of it."""
        return self.summarized(compare_pairs(self.sides(data), self.design, settings, monitor, each), data)

    def summarized(self, pairs: dict[str, Array], data: Prepared) -> tuple[dict[str, Array], dict[str, Any]]:
        simes = float(pairs["pval_adj"].min())  # the test that no pair differs
        summary = self.description(len(data.genes)) | {
            "n_significant": int(pairs["significant"].sum()),
            "total_change": float(np.abs(pairs["difference"][pairs["significant"]]).sum()),
            "pval": simes,
            "pval_edges": simes,
        }
        return pairs | {end: data.genes[pairs[end]] for end in ("source", "target")}, summary


def trait_ends(trait: str) -> list[str]:
    """What stands for the reference and the group."""
    return [f"low {trait}", f"high {trait}"]


def _a_cell_of_each_unit(design: Design, members: list[Array]) -> Array:
    return np.array(
        [members[side][np.argmax(design.donor[side] == own)] for side, own in zip(*design.units, strict=True)]
    )
