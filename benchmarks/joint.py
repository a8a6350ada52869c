"""Whether a comparison of networks can be believed, and what its links are."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

import sc_eqvar as eq
from tests.helpers import pairs_of
from tests.trials.joint import null_verdicts, scored, two_networks
from tests.trials.pairs import most_detected

from .common import Context, print_table, replicated, timed

KNOWN_SCORE = 700  # STRING's "high confidence"
PATHWAYS = (
    *("tnfa", "interferon gamma", "complement", "inflammatory response"),
    *("unfolded protein response", "glycolysis", "allograft rejection", "apoptosis"),
)


def _simulated(seed: int, joint: bool, *design: Any) -> dict[str, tuple[int, int]]:
    return scored(*two_networks(seed, *design), joint=joint)


def simulated_row(context: Context, name: str, *design: Any) -> list[str]:
    joint, separate = (
        {measure: np.divide(*np.sum([run[measure] for run in runs], axis=0)) for measure in runs[0]}
        for runs in (replicated(_simulated, context.seeds(100), is_joint, *design) for is_joint in (True, False))
    )
    shares = separate["shared links in both networks"], *list(joint.values())[1:]
    return [name, *(f"{share:.0%}" for share in shares)]


def null_row(context: Context, name: str, adata: ad.AnnData, genes: list[str], *design: Any) -> list[Any]:
    runs = replicated(null_verdicts, context.seeds(20), adata, genes, *design)
    return [name, *runs[:, :4].mean(axis=0).round(1), int(np.sum(runs[:, 4] > 0))]


def against_string(adata: ad.AnnData, genes: list[str], known: set, n_states: int | str, seed: int) -> list[int]:
    """The links; those that are known; the known ones among as many of the largest correlations; all pairs; known."""
    eq.tl.eqvar_dag(adata, genes, sample_key="donor", n_states=n_states, rng=seed)
    links, used = pairs_of(eq.get.edges(adata, directed=False)), list(eq.get.edge_probabilities(adata).index)
    depth = np.asarray(adata.X.sum(axis=1), float)
    values = np.log1p(adata[:, used].X.toarray() / depth * np.median(depth))
    design = np.column_stack([np.log(depth), pd.get_dummies(adata.obs["donor"]).to_numpy(float)])
    correlations = np.corrcoef((values - design @ np.linalg.lstsq(design, values)[0]).T)
    ends = np.triu_indices(len(used), 1)
    is_known = np.array([frozenset((used[one], used[other])) in known for one, other in zip(*ends, strict=True)])
    largest = np.argsort(-np.abs(correlations[ends]))[: len(links)]
    return [len(links), len(links & known), is_known[largest].sum(), len(is_known), is_known.sum()]


def time_row(context: Context, name: str, adata: ad.AnnData, genes: Any, n_states: int | str = 0) -> list[Any]:
    def fitted(joint: bool, seed: int) -> list[float]:
        seconds = timed(eq.tl.eqvar_dag, adata, genes, "condition", joint=joint, n_states=n_states, rng=seed)[0]
        return [seconds, eq.get.diagnostics(adata)["converged"].all(), len(eq.get.shared_edges(adata))]

    runs = np.array([[fitted(joint, seed) for joint in (False, True)] for seed in context.seeds(5)])
    separate, joint = np.median(runs, axis=0)
    return [name, separate[0], joint[0], np.median(runs[:, 1, 0] / runs[:, 0, 0]), *runs[:, :, 1].sum(axis=0), joint[2]]


def run(context: Context) -> None:
    designs = {
        "300 cells a group, means 0.5 to 10": ((300, 300), (0.5, 10)),
        "1,000 cells, means 0.2 to 2": ((1000, 1000), (0.2, 2)),
        "2,000 cells, means 1 to 20": ((2000, 2000), (1, 20)),
        "1,000 against 200 cells, means 0.5 to 10": ((1000, 200), (0.5, 10)),
        "500 cells, one group four times as deep": ((500, 500), (0.5, 10), 4),
    }
    headers = [
        "",
        "shared: in both separate fits",
        "shared: both",
        "one-sided: both",
        "true",
        "direct: true",
        "true: direct",
    ]
    print_table("Simulated counts", headers, (simulated_row(context, name, *one) for name, one in designs.items()))

    sets, kang = context.gene_sets(), context.cells("kang2018_ifnb.h5ad")

    def cells(cell_type: str, condition: str) -> ad.AnnData:
        return kang[(kang.obs["cell_type"] == cell_type) & (kang.obs["condition"] == condition)].copy()

    def genes(query: str) -> list[str]:
        return sets[eq.io.find_gene_set(sets, query)]

    t_cells, cd16, b_cells = cells("CD4+ T cells", "stim"), cells("CD16+ Monocytes", "stim"), cells("B", "ctrl")
    lee = context.cells("lee2020_covid.h5ad", "CD14 Mono")
    liu = context.cells("liu2021_covid.h5ad", "Mono_Classical")
    liu = liu[liu.obs["condition"] == "COVID"].copy()
    drawn = list(np.random.default_rng(context.first_seed).choice(most_detected(cd16, 800), 80, replace=False))
    nulls = {
        "CD16+ monocytes, interferon gamma, states left in": (cd16, genes("interferon gamma"), 0),
        "the same, beyond states": (cd16, genes("interferon gamma"), "auto"),
        "CD16+ monocytes, 80 random genes, states left in": (cd16, drawn, 0),
        "CD4+ T cells, interferon gamma, states left in": (t_cells, genes("interferon gamma"), 0),
        "the same, 6 against 2 donors": (t_cells, genes("interferon gamma"), 0, 0.25),
        "the same, 4 against 4, one group thinned to half": (t_cells, genes("interferon gamma"), 0, 0.5, 0.5),
        "B cells, MYC targets, states left in": (b_cells, genes("myc targets v1"), 0),
        "Lee's monocytes, TNF, beyond states": (lee, genes("tnfa"), "auto"),
        "Liu's monocytes, TNF, beyond states": (liu, genes("tnfa"), "auto"),
    }
    headers = ["", "separate: shared", "separate: in one", "joint links", "both", "runs with one that differs, of 20"]
    print_table("Donors dealt at random", headers, (null_row(context, name, *one) for name, one in nulls.items()))

    table = pd.read_csv(context.data / "genes" / "interactions.csv.gz", keep_default_na=False)
    known = set(map(frozenset, table[table["score_no_coexpression"] >= KNOWN_SCORE].iloc[:, :2].to_numpy()))
    rows = []
    for n_states in (0, "auto"):
        n_links, n_known, n_largest, n_pairs, n_known_pairs = np.sum(
            [
                against_string(cells(cell_type, "ctrl"), genes(query), known, n_states, context.first_seed)
                for cell_type in ("CD14+ Monocytes", "CD16+ Monocytes", "CD4+ T cells")
                for query in PATHWAYS[: 1 if context.quick else None]
            ],
            axis=0,
        )
        shares = n_known / n_links, n_largest / n_links, n_known_pairs / n_pairs
        rows.append([str(n_states), n_links, *(f"{share:.0%}" for share in shares)])
    print_table(
        "Known in STRING", ["n_states", "links", "of links", "of the largest correlations", "of all pairs"], rows
    )

    monocytes, microglia = context.monocytes(), context.microglia()
    eq.tl.eqvar_dag(monocytes, genes("interferon gamma"), "condition", n_iter=4)
    cases = {
        "Kang monocytes, interferon gamma, beyond states": (monocytes, genes("interferon gamma"), "auto"),
        "the same, states left in": (monocytes, genes("interferon gamma")),
        "the same, without the genes that are off": (monocytes, list(eq.get.edge_probabilities(monocytes, "stim"))),
        "Kang monocytes, 73 most detected": (monocytes, most_detected(monocytes, 73)),
        "Velmeshev microglia, most detected": (microglia, most_detected(microglia)),
        "Trem2 microglia, oxidative phosphorylation": (
            context.cells("trem2ko_microglia.h5ad"),
            genes("oxidative phosph"),
        ),
    }
    headers = ["", "separate, s", "joint, s", "ratio", "converged of 5: separate", "joint", "joint links"]
    print_table("Time", headers, (time_row(context, name, *case) for name, case in cases.items()))
