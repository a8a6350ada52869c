"""What users wait for. With `--against`, another commit does the same work, in turns with this one."""

import inspect
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import sc_eqvar as eq
from tests.trials.pairs import most_detected

from .atlas import preparation, write_atlas
from .common import KANG, Context, in_new_process, print_table, timed
from .speed import swap_seconds

N_TURNS = 3
Outcome = tuple[float, bool]  # seconds, and whether any chains converged


def _scan(context: Context, seed: int, prefix: str, n_jobs: int, pair_tests: str) -> Outcome:
    adata, sets = context.cells("kang2018_ifnb.h5ad"), context.gene_sets(prefix)
    eq.tl.pathway_scan(adata, {"loads the kernels": context.interferon()[:40]}, "condition", sample_key="donor")
    sets = dict(list(sets.items())[:: 10 if context.quick else 1])
    # Release 0.1 could only rank by its tests of pairs.
    choice = {"pair_tests": pair_tests} if "pair_tests" in inspect.signature(eq.tl.pathway_scan).parameters else {}
    return timed(eq.tl.pathway_scan, adata, sets, **KANG, n_jobs=n_jobs, rng=seed, **choice)[0], True


def _command(context: Context, seed: int) -> Outcome:
    """In a process of its own, so that imports count. An untimed run of this version has compiled the kernels."""
    flags = "--gene-sets=hallmark", "--groupby=condition", "--splitby=cell_type", "--sample-key=donor"
    program = "import sys; from sc_eqvar._cli import main; sys.exit(main())"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", program, "scan", (context.data / "kang2018_ifnb.h5ad").resolve(), *flags]
        environment = os.environ | {"PYTHONPATH": str(Path(eq.__file__).parents[1])}
        run = partial(subprocess.run, check=True, capture_output=True, cwd=folder, env=environment)
        if seed == context.first_seed:
            run([*command, "-o", "first"])
        return timed(run, [*command, "--seed", str(seed), "-o", "scan"])[0], True


def _first_call(context: Context, seed: int) -> Outcome:
    return timed(eq.dag.sample, np.random.default_rng(seed).normal(size=(50, 5)))[0], True


def _all_cells(context: Context, seed: int) -> Outcome:
    adata = context.cells("kang2018_ifnb.h5ad")
    eq.tl.eqvar_dag(adata, most_detected(adata, 10), n_iter=4)
    seconds, _ = timed(eq.tl.eqvar_dag, adata, most_detected(adata, 100), rng=seed, n_jobs=2)
    return seconds, eq.get.diagnostics(adata)["converged"].all()


def _swaps(context: Context, seed: int) -> Outcome:
    return swap_seconds(context.kang73()), True


def _by_column(context: Context, seed: int, path: Path) -> Outcome:
    return preparation(path, most_detected(context.cells("kang2018_ifnb.h5ad"), 100))[0], True


def _from_folder(folder: Path, work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    assert Path(eq.__file__).is_relative_to(folder), f"{eq.__file__} was imported in place of the one in {folder}"
    return work(*arguments)


def _measure(folder: Path, work: Callable[..., Outcome], context: Context, seed: int) -> Outcome:
    with tempfile.TemporaryDirectory() as empty:
        environment = {"NUMBA_CACHE_DIR": empty} if work is _first_call else {}
        with mock.patch.dict(os.environ, environment), mock.patch.object(sys, "path", [str(folder), *sys.path]):
            return in_new_process(_from_folder, folder, work, context, seed)


def _row(name: str, outcomes: list[list[Outcome]]) -> list[Any]:
    """`outcomes` is [turn, version]."""
    seconds, converged = np.array(outcomes).T
    cells = [
        f"{np.median(own):.3g} ({own.min():.3g} to {own.max():.3g})" + ("" if done.all() else ", not converged")
        for own, done in zip(seconds, converged, strict=True)
    ]
    return [name, *cells, *np.median(seconds[1:] / seconds[0], axis=1)]


def run(context: Context) -> None:
    root, seeds = Path(eq.__file__).parents[1], context.seeds(N_TURNS)
    with tempfile.TemporaryDirectory() as name:
        folders, headers, path = [root], ["", "seconds"], Path(name) / "by_column.h5ad"
        if context.against:
            archive = subprocess.check_output(["git", "archive", context.against, "sc_eqvar"], cwd=root)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(name, filter="data")
            folders, headers = [root, Path(name)], [*headers, context.against, "times as fast"]
        write_atlas(context.cells("kang2018_ifnb.h5ad"), 5000 if context.quick else 100_000, path, "csc")
        works: dict[str, Callable[..., Outcome]] = {
            "Hallmark, with all tests of pairs": partial(_scan, prefix="h.all", n_jobs=2, pair_tests="all"),
            "the same, with those of passing sets": partial(_scan, prefix="h.all", n_jobs=2, pair_tests="passing"),
            "Hallmark, with none, one thread": partial(_scan, prefix="h.all", n_jobs=1, pair_tests="none"),
            "WikiPathways, with none, one thread": partial(
                _scan, prefix="c2.cp.wikipathways", n_jobs=1, pair_tests="none"
            ),
            "the README's command": _command,
            "the first call on a machine": _first_call,
            "all of Kang's cells as one group": _all_cells,
            "200,000 adjacent swaps": _swaps,
            "preparing 100,000 cells stored by column": partial(_by_column, path=path),
        }
        rows = (
            _row(name, [[_measure(folder, work, context, seed) for folder in folders] for seed in seeds])
            for name, work in works.items()
        )
        print_table("Median and range", headers, rows)
