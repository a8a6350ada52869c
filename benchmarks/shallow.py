"""The test of wiring on shallow nuclei: the autism data, with the donors dealt to two groups at random."""

from typing import Any

import anndata as ad

from tests.trials.wiring import null, planted

from .common import Context, print_table, replicated


def run(context: Context) -> None:
    sets, autism = context.gene_sets(), context.cells("velmeshev2019_asd_pfc.h5ad")
    types = {name: autism[cells].copy() for name, cells in autism.obs.groupby("cell_type").indices.items()}

    def row(nuclei: ad.AnnData) -> list[Any]:
        powers = replicated(planted, context.seeds(100), nuclei, sets, 0.3).mean(axis=0)
        nulls = [replicated(null, context.seeds(40), nuclei, sets, depth) for depth in (1, 0.4)]
        return [*powers, *(f"{runs[:, 0].mean():.1%} ({runs[:, 1].sum():.0f})" for runs in nulls)]

    headers = ["", "power of pval", "power of pval_wiring", "null", "null at 40% of the depth"]
    title = "A shared factor of SD 0.3, and nulls: p < 0.05 (scans of 40 with a call)"
    print_table(title, headers, ([name, *row(nuclei)] for name, nuclei in types.items()))
