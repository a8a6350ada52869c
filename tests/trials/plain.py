"""What a finding says, measured again from the counts in the plainest way."""

import anndata as ad
import numpy as np
import pandas as pd

import sc_eqvar as eq

N_NAMED = 5  # genes that a sentence names
N_OF_STATE = 20  # genes by which a state is labelled


def plain_ratio(adata: ad.AnnData, finding: pd.Series, reference: str) -> float:
    """The group over the reference, in counts divided by depth.

    For a mean it is the median over the genes that the sentence names. For a spread it is the standard deviation that
    the logarithms of the state's leading genes share, each with the sign of its weight, within donors if the scan had
    them.
    """
    cells, is_of_mean = adata[adata.obs["cell_type"] == finding["split"]], finding["direction"] in ("higher", "lower")
    of_state = eq.get.state_genes(adata).query("split == @finding.split and state == @finding['name']")
    genes = finding["top_genes"].split(", ")[:N_NAMED] if is_of_mean else of_state["gene"][:N_OF_STATE]
    depth = np.asarray(cells.X.sum(axis=1), float)
    values = pd.DataFrame(cells[:, list(genes)].X.toarray() / depth * np.median(depth), cells.obs_names)
    if not is_of_mean:
        units = ["condition", *filter(None, [adata.uns["pathway_scan"]["params"].get("sample_key")])]
        values = np.log1p(values) * np.sign(of_state["loading"][:N_OF_STATE].to_numpy())
        values -= values.groupby([cells.obs[name] for name in units], observed=True).transform("mean")
    measures = []
    for condition in (finding["group"], reference):
        own = values[cells.obs["condition"] == condition]
        measures.append(own.mean() if is_of_mean else np.sqrt(max(own.sum(axis=1).var() - own.var().sum(), 0)))
    return float(np.median((measures[0] + 1e-12) / (measures[1] + 1e-12)))


def audited(adata: ad.AnnData) -> pd.DataFrame:
    """The findings of level and state that name genes, with their `plain` ratio and whether its direction `agrees`."""
    findings, reference = eq.get.findings(adata), eq.get.pathway_scan(adata)["reference"].iloc[0]
    findings = findings[(findings["top_genes"] != "") & (findings["kind"] != "wiring")]
    ratios = np.array([plain_ratio(adata, row, reference) for _, row in findings.iterrows()])
    return findings.assign(plain=ratios, agrees=(ratios > 1) == findings["direction"].isin(["higher", "wider"]))
