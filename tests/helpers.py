"""Small data sets and short runs for tests."""

import gzip
import warnings

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import sc_eqvar as eq
from sc_eqvar._cli import main

GENES = [f"G{k}" for k in range(1, 9)]
HOSTILE = ["<b>x</b>", "=1+1", "$a_b$", "AD/early"]


def whole_counts(n_cells=150, seed=0, n_genes=8):
    """A simulated network among 1,200 genes, so that row sums are depth."""
    network = eq.datasets.simulate_case_control(n_cells, n_genes, n_removed=1, gene_means=(3, 12), rng=seed)
    rates = network.obs["total_counts"].to_numpy()[:, None] / 2500
    rest = np.random.default_rng(seed).poisson(rates, (network.n_obs, 1200 - n_genes))
    counts = sparse.hstack([network.X, sparse.csr_matrix(rest)], format="csr").astype(np.float32)
    var = pd.DataFrame(index=[*network.var_names, *(f"B{k}" for k in range(rest.shape[1]))])
    return ad.AnnData(counts, obs=network.obs[["condition"]].copy(), var=var)


def fit(adata, genes=GENES, groupby="condition", **settings):
    """A short run, for tests that are not about convergence. Returns the probabilities."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eq.ConvergenceWarning)
        eq.tl.eqvar_dag(adata, genes, groupby, **{"n_iter": 200, "n_chains": 2, "n_jobs": 1} | settings)
    return adata.uns[settings.get("key_added", "eqvar_dag")]["edge_probabilities"]


def said(adata, key="eqvar_dag"):
    return " ".join(eq.get.notes(adata, key=key)["text"])


def saved_and_read(adata, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # anndata's notices about zarr's format
        (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path)
        return (ad.read_zarr if path.suffix == ".zarr" else ad.read_h5ad)(path)


def hostile_data():
    """Every kind of name is one that a page, a spreadsheet, a plot or a file system would misread."""
    adata = eq.datasets.simulate_case_control(600, 8, n_removed=4, rng=3)
    edges = adata.uns.pop("true_edges").query("rewired")
    linked = list(dict.fromkeys(edges[["source", "target"]].to_numpy().ravel()))
    adata.var_names = [dict(zip(linked, HOSTILE, strict=False)).get(gene, gene) for gene in adata.var_names]
    adata.obs["condition"] = pd.Categorical.from_codes(np.repeat([0, 1, 2, 3], 300), HOSTILE)
    return adata


def pairs_of(table):
    return {frozenset(pair) for pair in zip(table["source"], table["target"], strict=True)}


def scread_files(dataset, counts, genes=None, cells=None):
    """The two files' names and rows. `counts` has genes as rows, and the labels come in reverse."""
    genes = genes or [f"G{k}" for k in range(len(counts))]
    cells = cells or [f"{dataset}_{k}" for k in range(len(counts[0]))]
    labels = [[cell, ["Astrocytes", "Excitatory neurons"][k % 2]] for k, cell in enumerate(cells)]
    return {
        f"{dataset}_expr.txt.gz": [["Gene", *cells], *([gene, *row] for gene, row in zip(genes, counts, strict=True))],
        f"{dataset}_cell_label.txt.gz": [["cell_name", "label"], *labels[::-1]],
    }


def packed(rows, separator="\t", line_end="\n", encoding="utf-8"):
    return gzip.compress("".join(separator.join(map(str, row)) + line_end for row in rows).encode(encoding))


def write_scread(folder, *args, **kwargs):
    """Returns the matrix's path."""
    files = scread_files(*args, **kwargs)
    for name, rows in files.items():
        (folder / name).write_bytes(packed(rows))
    return folder / next(iter(files))


def normalized(adata, target=1e4):
    dense = adata.X.toarray().astype(float)
    return dense / dense.sum(axis=1, keepdims=True) * target


def with_values(adata, values):
    return ad.AnnData(values, obs=adata.obs.copy(), var=adata.var.copy())


ARGUMENTS = {name: ["case"] for name in ("edge_probabilities", "graph", "network", "heatmap")} | {"edge": ["G1", "G2"]}


def everything(adata, module, **settings):
    arguments = ARGUMENTS | {"donor_scores": ["all"] * (module is eq.pl)}
    names = [name for name in module.__all__ if module is eq.get or name != "state_scores"]  # these have no states
    if not any("replicate" in result for result in adata.uns.values() if isinstance(result, dict)):
        names.remove("replication")
    if module is eq.pl and eq.get.findings(adata).empty:
        names.remove("finding")
    return {name: getattr(module, name)(adata, *arguments.get(name, []), **settings) for name in names}


def run(*arguments):
    return main([str(argument) for argument in arguments])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
