"""Whether findings are of the right kind, under the right name, and true of the counts."""

from typing import Any

import anndata as ad
import numpy as np

import sc_eqvar as eq
from tests.trials.kinds import added, doubled_in_some, halved, null_findings, outcome, uncoupled
from tests.trials.plain import audited
from tests.trials.wiring import scanned

from .common import Context, print_table, replicated

DESIGNS = {
    "halved in all cases": (halved, 0.5),
    "doubled in 30% of the cases": (doubled_in_some, 0.5),
    "raised by new transcripts in all cases": (added, 0.5),
    "uncoupled, in half of the cells": (uncoupled, 0.5),
    "uncoupled, in a fifth of the cells": (uncoupled, 0.2),
}


def _part(adata: ad.AnnData, condition: str, cell_type: str | None = None) -> ad.AnnData:
    obs = adata.obs
    return adata[(obs["condition"] == condition) & ((obs["cell_type"] == cell_type) | (cell_type is None))].copy()


def planted(context: Context) -> None:
    """The rules were developed on Kang's control CD14+ monocytes, with other sets than these."""
    kang, liu, sets = context.cells("kang2018_ifnb.h5ad"), context.cells("liu2021_covid.h5ad"), context.gene_sets()
    tissues = {
        "Kang's treated CD14+ monocytes": (_part(kang, "stim", "CD14+ Monocytes"), ("allograft", "mtorc1")),
        "Kang's control CD4+ T cells": (_part(kang, "ctrl", "CD4+ T cells"), ("myc targets v1", "hypoxia")),
        "Liu's patients' monocytes": (_part(liu, "COVID", "Mono_Classical"), ("inflammatory", "p53")),
    }
    rows = []
    for design, settings in DESIGNS.items():
        runs = np.array(  # [tissue, set, seed, outcome]
            [
                [
                    replicated(outcome, context.seeds(10), cells, sets, eq.io.find_gene_set(sets, query), *settings)
                    for query in queries
                ]
                for cells, queries in tissues.values()
            ]
        )
        right = [" + ".join(map(str, of_tissue)) for of_tissue in runs[..., 0].sum(axis=2)]
        rows.append([design, *right, *runs.sum(axis=(0, 1, 2))])
    headers = ["", *tissues, "right, of 60", "with level", "with state", "with wiring"]
    print_table("One set was changed. Scans that are right, of 10 for each of two sets", headers, rows)


def nulls(context: Context) -> None:
    sets, treated = context.gene_sets(), _part(context.cells("kang2018_ifnb.h5ad"), "stim")
    cases = {
        "Kang's treated cells, dealt within donors": (100, treated, sets, False),
        "the same, whole donors dealt": (50, treated, sets, True),
        "Velmeshev's cases, whole donors dealt": (
            50,
            _part(context.cells("velmeshev2019_asd_pfc.h5ad"), "ASD"),
            sets,
            True,
        ),
    }
    rows = []
    for name, (n_seeds, *case) in cases.items():
        has = replicated(null_findings, context.seeds(n_seeds), *case) > 0
        rows.append([name, len(has), has.any(axis=1).sum(), *has.sum(axis=0)])
    print_table("Null scans by cell type", ["", "scans", "with any finding", "level", "state", "wiring", "check"], rows)


def sentences(context: Context) -> None:
    studies: dict[str, tuple[ad.AnnData, dict[str, Any]]] = {
        "Kang": (context.cells("kang2018_ifnb.h5ad"), {}),
        "Liu": (context.cells("liu2021_covid.h5ad"), {"reference": "healthy"}),
        "Lee": (context.cells("lee2020_covid.h5ad"), {"reference": "healthy", "sample_key": False}),
        "Trem2": (context.cells("trem2ko_microglia.h5ad"), {"reference": "WT", "sample_key": False}),
        "scREAD": (context.scread(), {"reference": "control", "sample_key": False}),
    }
    rows, doubtful = [], []
    for name, (adata, settings) in list(studies.items())[: 1 if context.quick else None]:
        scanned(adata, context.gene_sets(), splitby="cell_type", n_jobs=None, **settings)
        findings, checked = eq.get.findings(adata), audited(adata)
        events = findings["kind"].mask(findings["is_check"], "check").groupby(findings["event"]).first()
        agreeing = (checked["agrees"][checked["kind"] == kind] for kind in ("level", "state"))
        counts = (np.sum(events == kind) for kind in ("level", "state", "wiring", "check"))
        rows.append([name, *counts, *(f"{own.sum()} of {len(own)}" for own in agreeing)])
        doubtful += [[name, row.headline, row.plain] for row in checked[~checked["agrees"]].itertuples()]
    headers = ["", "events: level", "state", "wiring", "checks", "sentences that agree: level", "state"]
    print_table("Real studies", headers, rows)
    print_table("Sentences that plain measures contradict", ["", "sentence", "plain ratio"], doubtful)


def run(context: Context) -> None:
    sentences(context)
    planted(context)
    nulls(context)
