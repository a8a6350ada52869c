"""How often true and false results replicate, and how often an interaction is called."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

import sc_eqvar as eq
from tests.trials.crossed import crossed_study
from tests.trials.replication import link_statuses, state_replicates
from tests.trials.three_kinds import scan
from tests.trials.wiring import scanned

from .common import Context, print_table, replicated

PATHWAYS = "tnfa", "interferon gamma", "complement", "inflammatory response", "allograft rejection"
LEES_TYPES = {"Mono_Classical": "CD14 Mono", "CD4_Mem": "CD4 T", "CD8_Mem": "CD8 T", "B_Mem": "B"}
STATUSES = "replicated", "not found", "contradicted", "untestable"
CHANGES = "level", "spread", "wiring"


def _statuses(first: ad.AnnData) -> pd.DataFrame:
    return eq.get.replication(first)[["kind", "status"]]


def between_halves(seed: int, adata: ad.AnnData, sets: dict[str, list[str]]) -> pd.DataFrame:
    is_first = adata.obs["donor"].isin(np.random.default_rng(seed).permutation(sorted(set(adata.obs["donor"])))[::2])
    scanned(first := adata[is_first].copy(), sets, splitby="cell_type", rng=seed, n_jobs=None)
    eq.tl.replicate(first, adata[~is_first].copy(), rng=seed)
    return _statuses(first)


def _by_kind(name: str, table: pd.DataFrame) -> list[list[Any]]:
    return [[name, kind, *(np.sum(own == one) for one in STATUSES)] for kind, own in table.groupby("kind")["status"]]


def interaction_calls(seed: int, in_knockout: tuple, in_wild_type: tuple, pairing: str, odd: bool) -> list[float]:
    """Whether each planted change is a finding, whether there is any, and the share of p-values below 0.05."""
    adata = crossed_study(seed, in_knockout, in_wild_type, pairing, odd=odd)
    table, findings = scan(adata, interaction="genotype", n_jobs=1), eq.get.findings(adata)
    found = set(zip(findings["kind"], findings["name"], strict=True))
    pvals = [*table["pval_level"], *table["pval_wiring"], *eq.get.cell_states(adata)["pval"]]
    planted = ("level", "C") in found, (findings["kind"] == "state").any(), ("wiring", "B") in found
    return [*planted, len(found) > 0, np.mean(np.array(pvals) < 0.05)]


def run(context: Context) -> None:
    sets, seed, lee = context.gene_sets(), context.first_seed, context.cells("lee2020_covid.h5ad")
    monocytes, lees_monocytes = context.monocytes(), lee[lee.obs["cell_type"] == "CD14 Mono"].copy()
    links = pd.concat(
        link_statuses(seed, monocytes, lees_monocytes, sets[eq.io.find_gene_set(sets, query)])
        for query in PATHWAYS[: 1 if context.quick else None]
    )
    rows = [
        [f"Kang's monocytes in Lee's, {name}", "link", *(np.sum(own == one) for one in STATUSES)]
        for name, own in links.items()
    ]
    kang = context.cells("kang2018_ifnb.h5ad")
    rows += _by_kind("halves of Kang's donors", pd.concat(between_halves(one, kang, sets) for one in context.seeds(10)))
    liu = context.cells("liu2021_covid.h5ad")
    scanned(liu, sets, splitby="cell_type", reference="healthy", library_key="sample", rng=seed, n_jobs=None)
    eq.tl.replicate(liu, lee, sample_key=False, labels=LEES_TYPES, rng=seed)
    print_table("Real cohorts", ["", "kind", *STATUSES], rows + _by_kind("Liu's in Lee's", _statuses(liu)))

    cases = {"has it": ["spread"], "does not": [], "does not, and is shallow": ["shallow"]}
    runs = {name: replicated(state_replicates, context.seeds(100), *changes) for name, changes in cases.items()}
    rows = [[name, np.nansum(own), np.isfinite(own).sum()] for name, own in runs.items()]
    print_table("A planted state", ["the second cohort", "replicated", "of"], rows)

    designs = {
        "in one genotype": (CHANGES, (), "none", False),
        "the same, with both genotypes in each donor": (CHANGES, (), "genotype", False),
        "in both genotypes": (CHANGES, CHANGES, "none", False),
        "in both, one with its own depth and baseline": (CHANGES, CHANGES, "none", True),
        "in neither, one with its own depth and baseline": ((), (), "none", True),
    }
    shares = {
        name: replicated(interaction_calls, context.seeds(100), *one).mean(axis=0) for name, one in designs.items()
    }
    headers = ["changes", "level", "state", "wiring", "any finding", "p-values below 0.05"]
    print_table(
        "Interactions, of 100 runs", headers, ([name, *(f"{one:.1%}" for one in own)] for name, own in shares.items())
    )
