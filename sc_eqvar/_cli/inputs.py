"""From the command line's text to data, cells and genes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from anndata import AnnData

from .. import io
from .._messages import listing
from .._prepare.cells import labelled
from .._types import Array


def named_files(texts: list[str]) -> list[tuple[str | None, Path]]:
    """Each input's condition, if it was given as CONDITION=FILE, and its path."""
    files: list[tuple[str | None, Path]] = []
    for text in texts:
        splits = [(text[: mark.start()], Path(text[mark.end() :]).expanduser()) for mark in re.finditer("=", text)]
        existing = [split for split in splits if split[1].is_file()]
        files.append((None, Path(text)) if Path(text).exists() or not splits else (existing or splits)[0])
    return files


def is_scread(files: list[tuple[str | None, Path]]) -> bool:
    name, path = files[0]
    return name is not None or len(files) > 1 or path.suffix.lower() in (".gz", ".txt", ".tsv", ".csv")


@contextmanager
def opened(files: list[tuple[str | None, Path]]) -> Iterator[AnnData]:
    if not is_scread(files):
        with io.open_anndata(files[0][1]) as adata:
            yield adata
    elif len(files) == 1 and files[0][0] is None:
        yield io.read_scread(files[0][1])
    else:
        conditions: dict[str, list[Path]] = {}
        for name, path in files:
            if name is None or path.suffix.lower() in (".h5ad", ".zarr"):
                raise ValueError("Give one h5ad file or zarr store, or scREAD matrices as CONDITION=FILE.")
            conditions.setdefault(name, []).append(path)
        yield io.read_scread(conditions)


def subset_mask(adata: AnnData, conditions: list[str]) -> Array | None:
    """Values of one column are alternatives, and different columns must all hold."""
    masks: dict[str, Array] = {}
    for condition in conditions:
        column, separator, value = condition.partition("=")
        if not separator:
            raise ValueError(f"--subset takes COLUMN=VALUE, such as cell_type=Microglia, not {condition!r}.")
        labels = labelled(adata, column, "mask_obs")
        if value not in labels.categories:
            raise ValueError(f"No cell has {value!r} in {column!r}. The values are {listing(labels.categories, 20)}.")
        masks[column] = masks.get(column, False) | np.asarray(labels == value)
    return np.all(list(masks.values()), axis=0) if masks else None


def gene_list(text: str | None, set_name: str | None = None) -> tuple[str | None, list[str] | None]:
    """The set's name and its genes."""
    if text is None:
        if set_name is not None:
            raise ValueError("--gene-set picks a set from the file given as --genes. Give that too.")
        return None, None
    if "," in text and not (len(text) < 255 and Path(text).exists()):
        return None, text.split(",")
    sets = io.read_gene_sets(text)
    if set_name is None and len(sets) > 1:
        raise ValueError(f"{text} holds {len(sets):,} sets, such as {listing(sets, 3)}. Choose one with --gene-set.")
    name = next(iter(sets)) if set_name is None else io.find_gene_set(sets, set_name)
    return name, sets[name]
