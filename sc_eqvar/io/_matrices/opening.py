"""Files of any supported format, as one AnnData. Their formats are told by content where that can be done."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import pandas as pd
from anndata import AnnData

from ..._messages import Notes, listing, logger
from ..._store.files import is_same_file
from .._hdf5 import is_hdf5, seekable
from .._lazy import open_anndata, refuse_archive
from .._scread import read_scread
from .._text import existing_file, unpacked
from .cell_ranger import read_cell_ranger_folder, read_cell_ranger_h5
from .folders import MatrixFolder
from .genomes import of_one_species
from .joining import NamedColumns, Sample, joined
from .parse_biosciences import is_parse_folder, read_parse_folder

Files = list[tuple[str | None, Path]]
MAX_LOADED_VALUES = 30_000_000  # which take about 250 MB
MATRIX_MARKET = b"%%Ma"
ANNDATA, MUDATA, LOOM = "AnnData", "MuData", "loom"
CELL_RANGER_H5, CELL_RANGER_FOLDER, PARSE_FOLDER = "Cell Ranger's h5", "Cell Ranger's matrix folder", "Parse's folder"
PIPELINE_OUTPUTS = (CELL_RANGER_H5, CELL_RANGER_FOLDER, PARSE_FOLDER)


@contextmanager
def opened(
    files: Files, columns: NamedColumns, notes: Notes, *, genome: str | None, modality: str | None, labels: bool
) -> Iterator[tuple[AnnData, dict[str, Any]]]:
    """The cells, and the settings that follow from how the files were named. `labels` is as in `read_scread`."""
    is_alone = len(files) == 1 and files[0][0] is None
    if not is_alone and any(name is None for name, _ in files):
        raise ValueError("Give one file, or else each file as CONDITION=PATH.")
    if all(_is_text_matrix(path) for _, path in files):
        _refuse_genome(files[0][1], genome)
        conditions: dict[Any, list[Path]] = {}
        for name, path in files:
            conditions.setdefault(name, []).append(path)
        adata = read_scread(files[0][1] if is_alone else conditions, labels=labels)
        yield adata, {"groupby": "condition"}
    elif is_alone:
        with _one_file(files[0][1], genome, modality, notes) as adata:
            yield adata, {}
    else:
        yield joined(_samples(files, genome, modality, notes), columns, notes)


def _samples(files: Files, genome: str | None, modality: str | None, notes: Notes) -> list[Sample]:
    if any(is_same_file(one[1], other[1]) for one, other in combinations(files, 2)):
        raise ValueError("The same file is given twice. Each sample needs its own.")
    samples = []
    for condition, path in files:
        if _is_text_matrix(path):
            raise ValueError(f"{path} is text, such as a scREAD matrix, and cannot be joined with other formats.")
        with _one_file(path, genome, modality, notes) as adata, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            samples.append(Sample(str(condition), path, adata.to_memory()))
    return samples


def _is_matrix_market(path: Path) -> bool:
    with unpacked(existing_file(path)) as stream:
        return bool(stream.read(len(MATRIX_MARKET)) == MATRIX_MARKET)


def _is_text_matrix(path: Path) -> bool:
    refuse_archive(path)
    is_named_binary = bool({".h5ad", ".h5", ".h5mu", ".loom"} & {suffix.lower() for suffix in path.suffixes})
    if path.suffix.lower() in (".rds", ".rda", ".rdata", ".h5seurat"):
        raise ValueError(f"{path} is an object of R. Convert it to h5ad, as anndataR and zellkonverter do.")
    return not (path.is_dir() or is_named_binary or _is_matrix_market(path) or is_hdf5(path))


def _refuse_genome(path: Path, genome: str | None) -> None:
    if genome is not None:
        raise ValueError(f"--genome is for the files of Cell Ranger and Parse, and {path} is neither. Leave it out.")


@contextmanager
def _one_file(given: Path, genome: str | None, modality: str | None, notes: Notes) -> Iterator[AnnData]:
    with seekable(given) as path:
        if (kind := _kind(path)) not in PIPELINE_OUTPUTS:
            _refuse_genome(given, genome)
        if kind == ANNDATA:
            with open_anndata(path) as adata:
                yield _loaded_if_small(adata)
            return
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about repeated names, which are dealt with where they matter
                adata = _read(path, kind, modality)
        except Exception as error:  # each library has its own, and scanpy raises the base class
            raise ValueError(f"{given} cannot be read as {kind}: {error}") from None
    if kind in PIPELINE_OUTPUTS:
        if "raw_" in given.name or "unfiltered" in given.name:
            notes.warn(f"{given.name} seems to hold all droplets, most of them empty. Use the filtered matrix.")
        adata = of_one_species(adata, genome, given, notes)
    yield adata


def _loaded_if_small(adata: AnnData) -> AnnData:
    """A command reads the cells once more for each network, and unpacking them again is slow."""
    stored = getattr(adata.X, "group", None)  # of a sparse matrix
    if stored is not None and stored["data"].shape[0] <= MAX_LOADED_VALUES:
        with suppress(OSError, ValueError):  # the tools name the damage, if they need this matrix
            adata.X = adata.X.to_memory()
    return adata


def _kind(path: Path) -> str:
    if path.is_dir() and (any((path / name).exists() for name in (".zgroup", "zarr.json")) or path.suffix == ".zarr"):
        return ANNDATA
    if path.is_dir() or _is_matrix_market(path):
        return PARSE_FOLDER if is_parse_folder(MatrixFolder.at(path)) else CELL_RANGER_FOLDER
    try:
        with h5py.File(path) as file:
            if "mod" in file or "row_attrs" in file:
                return MUDATA if "mod" in file else LOOM
            has_barcodes = any(isinstance(part, h5py.Group) and "barcodes" in part for part in file.values())
            return CELL_RANGER_H5 if has_barcodes and "obs" not in file else ANNDATA
    except OSError:
        return ANNDATA  # whose reader names the damage


def _read(path: Path, kind: str, modality: str | None) -> AnnData:
    if kind == MUDATA:
        return _read_modality(path, modality)
    if kind == LOOM:
        return _read_loom(path)
    if kind == CELL_RANGER_H5:
        return read_cell_ranger_h5(path)
    return (read_parse_folder if kind == PARSE_FOLDER else read_cell_ranger_folder)(MatrixFolder.at(path))


def _read_loom(path: Path) -> AnnData:
    """anndata no longer reads loom."""
    try:
        loompy = importlib.import_module("loompy")
    except ImportError:
        raise ValueError(f"Reading {path.name} needs the package loompy: pip install loompy") from None

    def table(attributes: Any, *index_names: str) -> pd.DataFrame:
        columns = {name: values for name, values in attributes.items() if values.ndim == 1}
        index = next((columns.pop(name) for name in index_names if name in columns), None)
        if index is None:
            raise ValueError(f"{path} has no attribute {index_names[0]!r} to take names from. Convert it to h5ad.")
        return pd.DataFrame(columns, index=index.astype(str))

    with loompy.connect(path, "r", validate=False) as file:
        layers = {name: file.layers[name].sparse().T.tocsr() for name in file.layers.keys()}  # noqa: SIM118
        obs, var = table(file.ca, "CellID", "obs_names"), table(file.ra, "Gene", "var_names")
    return AnnData(layers.pop(""), obs, var, layers=layers)


def _read_modality(path: Path, modality: str | None) -> AnnData:
    """Each modality is stored as an AnnData, so the others need not be read."""
    with h5py.File(path) as file:
        names = list(file["mod"])
        wanted = [name for name in names if name == modality or (modality is None and name.lower() in ("rna", "gex"))]
        if len(fitting := wanted or names * (modality is None)) != 1:
            raise ValueError(f"{path} has the modalities {listing(names)}. Name that of the genes with --modality.")
        adata: AnnData = ad.io.read_elem(file["mod"][fitting[0]])
        shared: pd.DataFrame = ad.io.read_elem(file["obs"])
    if shared.index.is_unique:
        for name in shared.columns.difference(adata.obs.columns):
            adata.obs[name] = shared[name].reindex(adata.obs_names)
    logger.info(f"{path.name}: using the modality {fitting[0]!r}.")
    return adata
