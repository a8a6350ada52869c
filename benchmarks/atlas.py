"""A backed file of up to a million cells: Kang's cells, repeated. It needs 20 GB of temporary disk."""

import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import anndata as ad
import h5py
import numpy as np

import sc_eqvar as eq
from tests.trials.pairs import most_detected

from .common import KANG, Context, in_new_process, peak_megabytes, print_table, timed

CHUNK_CELLS, CHUNK_GENES = 10_000, 200


def write_atlas(source: ad.AnnData, n_cells: int, path: Path, layout: str) -> None:
    rows = np.random.default_rng(0).integers(source.n_obs, size=n_cells)
    obs = source.obs[list(KANG.values())].iloc[rows].set_axis(np.arange(n_cells).astype(str))
    ad.AnnData(obs=obs, var=source.var).write_h5ad(path)
    counts = source.X.astype(np.float32)
    if layout == "csr":
        blocks = (counts[rows[start : start + CHUNK_CELLS]] for start in range(0, n_cells, CHUNK_CELLS))
    else:
        starts = range(0, source.n_vars, CHUNK_GENES)
        blocks = (counts[:, start : start + CHUNK_GENES][rows].tocsc() for start in starts)
    with h5py.File(path, "a") as file:
        ad.io.write_elem(file, "X", next(blocks), dataset_kwargs={"indptr_dtype": "int64"})
        for block in blocks:
            ad.io.sparse_dataset(file["X"]).append(block)


def preparation(path: Path, genes: list[str], method: str = "eqvar") -> tuple[float, float]:
    """Seconds and peak megabytes, up to where sampling would start."""
    adata = ad.read_h5ad(path, backed="r")
    sampler = "sample_all_latent" if method == "latent" else "sample_all"

    eq.tl.eqvar_dag(eq.datasets.simulate_case_control(100, 10), n_iter=4)  # loads the kernels
    # Under `--against`, another commit may call the sampler from another module.
    callers = [
        module for name, module in sys.modules.items() if name.startswith("sc_eqvar.") and sampler in vars(module)
    ]

    def prepare() -> None:
        with ExitStack() as patches, suppress(StopIteration):
            for module in callers:
                patches.enter_context(mock.patch.object(module, sampler, side_effect=StopIteration))
            eq.tl.eqvar_dag(adata, genes, "condition", sample_key="donor", method=method)

    return timed(prepare)[0], peak_megabytes()


def _scan(path: Path, sets: dict[str, list[str]], splitby: str | None = "cell_type") -> tuple[float, float]:
    adata, settings = ad.read_h5ad(path, backed="r"), KANG | {"splitby": splitby}
    return timed(eq.tl.pathway_scan, adata, sets, **settings, n_jobs=2)[0], peak_megabytes()


def run(context: Context) -> None:
    source, sizes = context.cells("kang2018_ifnb.h5ad"), (2000, 5000) if context.quick else (100_000, 1_000_000)
    genes, sets = most_detected(source, 100), dict(list(context.gene_sets().items())[:: 10 if context.quick else 1])
    eq.tl.pathway_scan(context.monocytes(), {"compiles": genes[:20]}, "condition", sample_key="donor")
    works: dict[str, tuple[Any, ...]] = {
        "preparation": ("csr", preparation, genes),
        "the same, stored by column": ("csc", preparation, genes),
        "the latent model's preparation": ("csr", preparation, genes, "latent"),
        "the Hallmark scan": ("csr", _scan, sets),
        "the same without `splitby`": ("csr", _scan, sets, None),
    }
    results: dict[str, list[float]] = {name: [] for name in works}
    for n_cells in sizes:
        with tempfile.TemporaryDirectory() as folder:
            for layout in ("csr", "csc"):
                write_atlas(source, n_cells, Path(folder) / f"{layout}.h5ad", layout)
            for name, (layout, work, *arguments) in works.items():
                results[name] += in_new_process(work, Path(folder) / f"{layout}.h5ad", *arguments)
    headers = ["", *(f"{n_cells:,} cells, {unit}" for n_cells in sizes for unit in ("s", "peak MB")), "ratio of times"]
    print_table("A backed file", headers, ([name, *own, own[2] / own[0]] for name, own in results.items()))
