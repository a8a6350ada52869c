"""The output folder, which receives all of a run's files or none, and loses none that a run did not write."""

import hashlib
import json
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import networkx as nx
import pandas as pd
from anndata import AnnData
from anndata.io import write_elem

from .. import io
from .._arguments.checks import resolve_jobs
from .._data.genes.positions import position_columns
from .._data.matrix.source import column
from .._messages import listing
from .._report.page import DPI, Content, Page
from .._report.report import report_html
from .._store.earlier.folders import files_of_format_1
from .._store.files import atomically, clear_abandoned, is_same_file, staging_folder
from .wording import in_flags

DOUBTFUL = 3  # the exit code where results were written, but some could not be had
RECORD = ".sc_eqvar_files.json"  # the files that the last run wrote, with their digests
# What is certain to be written, so that a clash is found before the work and not after it.
SCAN_FILES = ("result.h5ad", "report.html", "pathway_scan.csv", "findings.csv", "donor_scores.csv", "cell_states.csv")
NETWORK_FILES = ("result.h5ad", "report.html", "edges.csv", "cells.csv", "genes.csv", "diagnostics.csv")


@contextmanager
def output_folder(folder: Path, overwrite: bool, inputs: Collection[Path], expected: Iterable[str]) -> Iterator[Path]:
    """Check `folder` before any work, and yield a place whose files move there at the end."""
    folder = folder.expanduser().resolve()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder with --out.")
    _replaceable(folder, overwrite, inputs, expected)
    nearest = next(place for place in (folder, *folder.parents) if place.exists())
    for place in (folder.parent, nearest):
        clear_abandoned(place)
    with staging_folder(nearest) as staging:
        yield staging
        written = {path.relative_to(staging).as_posix(): _digest(path) for path in staging.rglob("*") if path.is_file()}
        earlier = _replaceable(folder, overwrite, inputs, written)
        folder.mkdir(parents=True, exist_ok=True)
        _write_record(folder, earlier, written)  # both, in case this run is killed among the moves
        for name in written:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).replace(folder / name)
        for stale in earlier.keys() - written.keys():
            (folder / stale).unlink(missing_ok=True)
            with suppress(OSError):  # it still holds files
                (folder / stale).parent.rmdir()
        _write_record(folder, written)


def _replaceable(folder: Path, overwrite: bool, inputs: Collection[Path], names: Iterable[str]) -> dict[str, str]:
    """The files of an earlier run. It raises if writing `names` would lose anything else."""
    earlier = _own_files(folder)
    clashing = [name for name in names if (folder / name).exists() or (folder / name).parent.is_file()]
    for given in inputs:
        places = (folder, *folder.parents, *(folder / name for name in (*earlier, *clashing)))
        if any(is_same_file(given, place) for place in places):
            raise ValueError(f"Writing to {folder} would change the input {given.name}. Choose another --out.")
    if foreign := sorted(set(clashing) - earlier.keys()):
        raise ValueError(
            f"{folder} holds {listing(foreign)}, which no earlier run wrote or which changed since, and which "
            "this run would replace. Move them, or choose another --out."
        )
    if earlier and not overwrite:
        raise ValueError(f"{folder} already holds {min(earlier)}. Choose another --out, or pass --overwrite.")
    return earlier


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_record(folder: Path, *runs: dict[str, str]) -> None:
    with atomically(folder / RECORD) as partial:
        partial.write_text(json.dumps([entry for files in runs for entry in files.items()], indent=1))


def _own_files(folder: Path) -> dict[str, str]:
    try:
        recorded = [(str(name), digest) for name, digest in json.loads((folder / RECORD).read_bytes())]
    except FileNotFoundError:
        return {name: _digest(folder / name) for name in files_of_format_1(folder) if (folder / name).is_file()}
    except (TypeError, ValueError):
        return {}
    inside = [(name, digest) for name, digest in recorded if (folder / name).resolve().is_relative_to(folder)]
    return {name: digest for name, digest in inside if (folder / name).is_file() and _digest(folder / name) == digest}


@dataclass(frozen=True)
class Folder:
    """Receives a report's tables, graphs and figures."""

    path: Path
    figure_formats: Collection[str]
    n_jobs: int | None

    def save(self, content: Content, name: str) -> None:
        (self.path / name).parent.mkdir(exist_ok=True)
        if isinstance(content, pd.DataFrame):
            io.write_csv(content, self.path / f"{name}.csv", overwrite=True)
        elif isinstance(content, nx.Graph):
            io.write_graphml(content, self.path / f"{name}.graphml", overwrite=True)
        else:
            # It is put together in memory, since HDF5 crashes the process when a disk fills up.
            with h5py.File(image := BytesIO(), "w") as file:
                write_elem(file, "/", content)
            (self.path / f"{name}.h5ad").write_bytes(image.getbuffer())

    def save_figure(self, figure: Any, svg: bytes, name: str) -> None:
        (self.path / name).parent.mkdir(exist_ok=True)
        for suffix in self.figure_formats:
            if suffix == "svg":
                (self.path / f"{name}.svg").write_bytes(svg)
            else:
                figure.savefig(self.path / f"{name}.{suffix}", dpi=DPI)

    def write_results(self, adata: AnnData, keys: list[str], subject: list[str], **more: Any) -> None:
        """result.h5ad lacks the matrix, which may be an atlas. Every reader and plot works from it."""
        obs, var = (
            pd.DataFrame(index=pd.Index(list(names), dtype=object)) for names in (adata.obs_names, adata.var_names)
        )
        uns, groupby = {key: adata.uns[key] for key in keys}, adata.uns[keys[0]]["params"].get("groupby")
        for name in position_columns(adata.var):
            var[name] = column(adata.var, name, name).array
        if (colors := f"{groupby}_colors") in adata.uns:
            obs[groupby], uns[colors] = adata.obs[groupby].array, adata.uns[colors]
        page = Page(self, in_flags, resolve_jobs(self.n_jobs))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* names are not unique")
            page.save(AnnData(obs=obs, var=var, uns=uns), "result")
        (self.path / "report.html").write_text(report_html(adata, keys, page, subject, **more), encoding="utf-8")
