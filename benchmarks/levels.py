"""The test of level beside the usual way: PyDESeq2 on each donor's summed counts, then decoupler on its statistics."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control, spearmanr

from tests.trials.wiring import scanned

from .common import Context, print_table, timed
from .other_tools import is_installed

MIN_CELLS, MIN_COUNTS = 5, 10  # of a sample, and of a gene over all samples


def by_decoupler(cells: ad.AnnData, sets: dict[str, list[str]]) -> pd.DataFrame:
    """Each set's `score` and `pval_adj` from the univariate linear model, with donors paired."""
    import decoupler
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    samples = cells.obs.groupby(["donor", "condition"], observed=True).indices
    samples = {name: rows for name, rows in samples.items() if len(rows) >= MIN_CELLS}
    counts = pd.DataFrame([np.ravel(cells.X[rows].sum(axis=0)) for rows in samples.values()], columns=cells.var_names)
    counts, labels = (
        counts.rename(index=str),
        pd.DataFrame(list(samples), columns=["donor", "condition"]).rename(index=str),
    )
    fit = DeseqDataSet(
        counts=counts.loc[:, counts.sum() >= MIN_COUNTS],
        metadata=labels,
        design="~donor + condition",
        quiet=True,
        n_cpus=1,
    )
    fit.deseq2()
    (tests := DeseqStats(fit, contrast=["condition", "stim", "ctrl"], quiet=True, n_cpus=1)).summary()
    members = pd.DataFrame([(name, gene) for name in sets for gene in sets[name]], columns=["source", "target"])
    scores, adjusted = decoupler.mt.ulm(tests.results_df[["stat"]].dropna().T, members)
    return pd.DataFrame({"score": scores.iloc[0], "pval_adj": adjusted.iloc[0]})


def run(context: Context) -> None:
    if not (is_installed("decoupler") and is_installed("pydeseq2")):
        return
    kang, sets, rows = context.cells("kang2018_ifnb.h5ad"), context.gene_sets(), []
    for name in ("B", "CD14+ Monocytes", "CD4+ T cells")[: 1 if context.quick else 3]:
        cells = kang[kang.obs["cell_type"] == name].copy()
        seconds, theirs = timed(by_decoupler, cells, sets)
        both = scanned(cells, sets, n_states=0).set_index("gene_set").join(theirs, how="inner", rsuffix="_theirs")
        ours_called, theirs_called = (
            false_discovery_control(both["pval_level"]) <= 0.05,
            both["pval_adj_theirs"] <= 0.05,
        )
        n_calls = ours_called.sum(), theirs_called.sum(), np.sum(ours_called & theirs_called)
        rows.append([name, *n_calls, f"{spearmanr(both['level_change'], both['score']).statistic:.2f}", seconds])
    headers = ["", "our calls", "theirs", "both", "rank correlation of effects", "their seconds"]
    print_table("Hallmark sets at an FDR of 5%, in Kang's cells", headers, rows)
