"""scREAD data sets as one AnnData."""

import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._arguments.labels import as_list, date_advice, label
from .._messages import logger, warn
from .._store.files import is_same_file
from ._scread_files import read_labels, read_matrix
from ._text import PathLike, existing_file

Files = PathLike | Mapping[Any, PathLike | Sequence[PathLike]]
OMITTED_CELLS = (
    "scREAD's disease files omit the cells that clustered with controls, about 10%, which makes the "
    "conditions look more different than they are."
)


def read_scread(files: Files, *, labels: Files | bool = True) -> AnnData:
    """Read data sets of scREAD (Jiang et al. 2020) into one object.

    Parameters
    ----------
    files
        One ``{ID}_expr.txt.gz``, or a mapping from conditions to one such file or several. The first
        condition becomes the reference.
    labels
        True finds each ``{ID}_cell_label.txt.gz`` beside its matrix. Otherwise the label files, in the same
        form as ``files``, or False to do without.

    Returns
    -------
    Sparse counts of the genes that all files list, since a gene that one lacks is not known to be zero
    there. ``obs`` has ``condition``, ``cell_type``, ``dataset`` and ``barcode``. Barcodes are the cells'
    names, with the data set added if any repeats. There is no donor column.
    """
    matrices = _by_condition(files)
    if any(is_same_file(one[1], other[1]) for one, other in combinations(matrices, 2)):
        raise ValueError("The same file is given twice. Each condition needs its own data set.")
    label_files = _label_files(matrices, labels)
    catalogue = scread_catalogue().set_index("id")
    parts = []
    for (condition, path), label_file in zip(matrices, label_files, strict=True):
        counts, cells, genes = read_matrix(path)
        dataset = _dataset_of(path)
        cell_types = [None] * len(cells) if label_file is None else read_labels(label_file, cells, path)
        condition = catalogue["condition"].get(dataset, dataset) if condition is None else condition
        obs = pd.DataFrame({"condition": condition, "cell_type": cell_types, "dataset": dataset, "barcode": cells})
        parts.append((counts, obs, pd.Index(genes)))
        if advice := date_advice(genes):
            warn(f"{path.name}: {advice}")

    adata = _joined(parts)
    if catalogue["control"].reindex(adata.obs["dataset"].cat.categories).notna().any():
        logger.warning(OMITTED_CELLS)
        adata.uns["scread_caveat"] = OMITTED_CELLS
    return adata


def _by_condition(files: Files) -> list[tuple[str | None, Path]]:
    if not isinstance(files, Mapping):
        if isinstance(files, list | tuple):
            raise TypeError("Give several files as a mapping, such as {'control': path, 'AD': path}.")
        return [(None, existing_file(files))]
    if not files or not all(label(condition) and as_list(paths) for condition, paths in files.items()):
        raise ValueError("Give at least one condition, each with a name and a file.")
    return [(label(condition), existing_file(path)) for condition, paths in files.items() for path in as_list(paths)]


def _dataset_of(path: Path) -> str:
    found = re.search(r"AD\d{5}", path.name, re.IGNORECASE)
    return found[0].upper() if found else re.sub(r"(_expr)?(\.(txt|tsv|csv|gz))*$", "", path.name, flags=re.IGNORECASE)


def _label_files(matrices: list[tuple[str | None, Path]], labels: Files | bool) -> Sequence[Path | None]:
    if isinstance(labels, bool):
        return [_label_file_beside(path) if labels else None for _, path in matrices]
    given = _by_condition(labels)
    conditions = list(dict.fromkeys(condition for condition, _ in matrices))
    ordered = [(own, path) for condition in conditions for own, path in given if own == condition]
    if len(given) != len(matrices) or [own for own, _ in ordered] != [own for own, _ in matrices]:
        raise ValueError("`labels` must have the same conditions as `files`, with a label file for each matrix.")
    return [path for _, path in ordered]


def _label_file_beside(matrix: Path) -> Path:
    if "_cell_label" in matrix.name.lower():
        raise ValueError(f"{matrix} is a label file. Name the matrix, {_dataset_of(matrix)}_expr.txt.gz.")
    expected = re.sub("_expr", "_cell_label", matrix.name, flags=re.IGNORECASE)
    stem = f"{_dataset_of(matrix)}_cell_label."
    found = [path for path in sorted(matrix.parent.iterdir()) if path.name.lower().startswith(stem.lower())]
    if expected != matrix.name and (matrix.parent / expected).is_file():
        return matrix.parent / expected
    if not found:
        raise FileNotFoundError(
            f"There is no label file {stem}txt.gz beside {matrix}. Download it to the same folder, name it with "
            "`labels=`, or pass labels=False to do without cell types."
        )
    return found[0]


def _joined(parts: list[tuple[sparse.csr_matrix, pd.DataFrame, pd.Index]]) -> AnnData:
    lists = [genes for *_, genes in parts]
    # Case is ignored between files, unless it tells two genes apart within one.
    keys = [genes.str.upper() for genes in lists]
    keys = keys if all(own.is_unique for own in keys) else lists
    shared = np.all([keys[0].isin(own) for own in keys], axis=0)
    if shared.sum() < 0.1 * min(map(len, lists)):
        examples = " and ".join(repr(genes[0]) for genes in lists)
        raise ValueError(
            f"The files share only {shared.sum()} genes (they start with {examples}). Use data sets of one "
            "species, with the same kind of gene names."
        )
    if len(parts) > 1:
        sizes = ", ".join(f"{len(genes):,}" for genes in lists)
        logger.info(f"Kept the {shared.sum():,} genes that all files list, of {sizes}.")
    blocks = [counts[:, own.get_indexer(keys[0][shared])] for (counts, *_), own in zip(parts, keys, strict=True)]
    counts = sparse.vstack(blocks, format="csr")
    counts.sort_indices()

    obs = pd.concat([obs for _, obs, _ in parts], ignore_index=True)
    names = obs["barcode"] if obs["barcode"].is_unique else obs["barcode"] + "-" + obs["dataset"]
    if not names.is_unique:  # files of one name, from different folders
        names = names + "-" + pd.Series(np.repeat(np.arange(len(parts)), [len(part[1]) for part in parts])).astype(str)
    for column in ("condition", "dataset"):
        obs[column] = pd.Categorical(obs[column], obs[column].unique())
    obs["cell_type"] = obs["cell_type"].astype("category")
    return AnnData(counts, obs=obs.set_axis(pd.Index(names).rename(None)), var=pd.DataFrame(index=lists[0][shared]))


def scread_catalogue() -> pd.DataFrame:
    """The 73 data sets of scREAD (Jiang et al. 2020).

    Returns
    -------
    The columns ``id``, ``species``, ``condition``, ``region``, ``sex``, ``age`` and ``control``, which is the
    ID of a disease set's control. AD00101 to AD00110 come from Synapse, and scREAD has no files for them.
    """
    with (files(__package__) / "scread_catalogue.csv").open("rb") as table:
        return pd.read_csv(table, dtype=str)
