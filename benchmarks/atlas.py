"""A backed file of up to a million cells: Kang's cells, repeated. It needs 5 GB of temporary disk."""

import tempfile
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
import pandas as pd

import sc_eqvar as eq

from .common import Context, in_new_process, most_detected, peak_megabytes, print_table, timed

CHUNK_CELLS = 10_000


def _write(source: ad.AnnData, n_cells: int, path: Path) -> None:
    rows = np.random.default_rng(0).integers(source.n_obs, size=n_cells)
    obs = pd.DataFrame({"condition": source.obs["condition"].array[rows]}, index=np.arange(n_cells).astype(str))
    ad.AnnData(obs=obs, var=source.var).write_h5ad(path)
    blocks = (
        source.X[rows[start : start + CHUNK_CELLS]].astype(np.float32) for start in range(0, n_cells, CHUNK_CELLS)
    )
    with h5py.File(path, "a") as file:
        ad.io.write_elem(file, "X", next(blocks), dataset_kwargs={"indptr_dtype": "int64"})
        for block in blocks:
            ad.io.sparse_dataset(file["X"]).append(block)


def _measure(path: Path, genes: list[str], in_full: bool) -> list[Any]:
    adata = ad.read_h5ad(path, backed="r")
    eq.tl.eqvar_dag(adata, genes, mask_obs=np.arange(adata.n_obs) < 500, n_iter=4, n_chains=1)

    def plain_read() -> None:
        for _ in adata.chunked_X(CHUNK_CELLS):
            pass

    # Four steps of one chain leave the preparation and the storing alone.
    pairs = [
        (timed(plain_read)[0], timed(eq.tl.eqvar_dag, adata, genes, "condition", n_iter=4, n_chains=1)[0])
        for _ in "123"
    ]
    plain, preparation = np.median(pairs, axis=0)
    whole, converged = "", ""
    if in_full:
        whole, _ = timed(eq.tl.eqvar_dag, adata, genes, "condition")
        converged = eq.get.diagnostics(adata)["converged"].all()
    return [adata.n_obs, plain, preparation, preparation / plain, peak_megabytes(), whole, converged]


def run(context: Context) -> None:
    source, rows = context.cells("kang2018_ifnb.h5ad"), []
    for n_cells in (5000,) if context.quick else (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            _write(source, n_cells, path := Path(folder) / "atlas.h5ad")
            rows.append(in_new_process(_measure, path, most_detected(source, 100), n_cells == 1_000_000))
    headers = ["cells", "plain read, s", "preparation, s", "ratio", "peak MB", "whole call, s", "converged"]
    print_table("The 100 most detected genes", headers, rows)
