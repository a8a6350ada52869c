"""What the benchmarks share: data, clocks, replicates and tables."""

import logging
import multiprocessing
import re
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
from joblib import Parallel, delayed

import sc_eqvar as eq

FIRST_SEED = 500_000  # methods were developed on seeds below 5,000
SINGLE_CELL = eq.dag.Model(c0=1.5, edge_guard=True)
KANG: dict[str, Any] = {"groupby": "condition", "splitby": "cell_type", "sample_key": "donor"}
PAPER_CHAIN: dict[str, Any] = {"n_iter": 3000, "burn_in": 1500, "n_chains": 1, "proposal": "adjacent", "n_jobs": 1}


@dataclass(frozen=True)
class Context:
    data: Path
    figures: Path
    quick: bool
    first_seed: int
    against: str | None = None  # a commit to compare times with

    def seeds(self, count: int) -> range:
        return range(self.first_seed, self.first_seed + (2 if self.quick else count))

    def cells(self, file: str, cell_type: str | None = None) -> ad.AnnData:
        adata = ad.read_h5ad(self.data / file)
        return adata if cell_type is None else adata[adata.obs["cell_type"] == cell_type].copy()

    def monocytes(self) -> ad.AnnData:
        return self.cells("kang2018_ifnb.h5ad", "CD14+ Monocytes")

    def microglia(self) -> ad.AnnData:
        return self.cells("velmeshev2019_asd_pfc.h5ad", "Microglia")

    def scread(self) -> ad.AnnData:
        folder = self.data / "scread"
        return eq.io.read_scread({"control": folder / "AD00202_expr.txt.gz", "AD": folder / "AD00204_expr.txt.gz"})

    def kang73(self) -> np.ndarray:
        return np.load(self.data / "kang73.npz")["X"].astype(float)

    def gene_sets(self, prefix: str = "h.all") -> dict[str, list[str]]:
        return eq.io.read_gene_sets(self.data / "gene_sets" / f"{prefix}.v2023.2.Hs.symbols.gmt")

    def interferon(self) -> list[str]:
        """The genes that Kang's data have under the set's own names, so that a new table of genes changes no figure."""
        with h5py.File(self.data / "kang2018_ifnb.h5ad") as file:
            names = ad.io.read_elem(file["var"]).index
        return [gene for gene in self.gene_sets()["HALLMARK_INTERFERON_GAMMA_RESPONSE"] if gene in names]

    def save(self, figure: Any, name: str) -> None:
        self.figures.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.figures / f"{name}.png", dpi=110, bbox_inches="tight")


def quiet() -> None:
    logging.getLogger("sc_eqvar").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - started, result


def _quietly(function: Callable[..., Any], *args: Any) -> Any:
    quiet()
    return function(*args)


def replicated(function: Callable[..., Any], seeds: Iterable[int], *args: Any) -> np.ndarray:
    """`function(seed, *args)` for each seed, on all cores."""
    return np.array(Parallel(-1)(delayed(_quietly)(function, seed, *args) for seed in seeds))


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_quietly, function, *args).result()


def peak_megabytes() -> float:
    if (status := Path("/proc/self/status")).exists():  # on Linux, getrusage includes the parent's peak
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def standard_error(values: np.ndarray) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(len(values)))


def mean_and_error(values: np.ndarray, digits: int = 1) -> str:
    return f"{np.mean(values):.{digits}f} ± {standard_error(values):.{digits}f}"


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(headers)} |\n|{'---|' * len(headers)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 100 or float(value).is_integer() else f"{value:.3g}"
