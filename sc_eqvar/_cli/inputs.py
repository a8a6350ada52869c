"""From the command line's text to data, cells and genes."""

import re
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import datasets, io
from .._arguments.built_in_sets import COLLECTIONS
from .._arguments.edge_lists import SOURCE_HEADERS, TARGET_HEADERS, as_edge_list
from .._data.genes.spelling import ALIAS_HEADERS, SYMBOL_HEADERS
from .._data.obs.labels import labelled
from .._messages import Notes, listing, logger
from .._types import Array
from ..io._matrices.opening import opened
from ..io._small_files import read_table


def named_files(texts: list[str]) -> list[tuple[str | None, Path]]:
    """Each input's condition, if it was given as CONDITION=FILE, and its path."""
    files: list[tuple[str | None, Path]] = []
    for text in texts:
        splits = [(text[: mark.start()], Path(text[mark.end() :]).expanduser()) for mark in re.finditer("=", text)]
        existing = [split for split in splits if split[1].exists()]
        files.append((None, Path(text).expanduser()) if Path(text).exists() or not splits else (existing or splits)[0])
    return files


def subset_mask(adata: AnnData, conditions: list[str]) -> Array | None:
    """Values of one column are alternatives, and different columns must all hold."""
    masks: dict[str, Array] = {}
    for condition in conditions:
        column, separator, value = condition.partition("=")
        if not separator:
            raise ValueError(f"--subset takes COLUMN=VALUE, such as cell_type=Microglia, not {condition!r}.")
        labels = labelled(adata, column, "mask_obs", missing=set())
        if value not in labels.categories:
            raise ValueError(f"No cell has {value!r} in {column!r}. The values are {listing(labels.categories, 20)}.")
        masks[column] = masks.get(column, False) | np.asarray(labels == value)
    return np.all(list(masks.values()), axis=0) if masks else None


def is_built_in(text: str) -> bool:
    """A file of that name wins. A folder does not, since it may well be the output."""
    return text.casefold() in COLLECTIONS and not Path(text).is_file()


def gene_sets(path: str, arguments: Namespace) -> dict[str, list[str]]:
    if is_built_in(path):
        return datasets.gene_sets(path)
    if path.casefold() in COLLECTIONS:
        logger.info(f"Reading the file {path!r}, and not the built-in collection of that name.")
    if not Path(path).expanduser().exists():
        raise FileNotFoundError(
            f"{path} does not exist: check the path, or name a built-in collection: {listing(COLLECTIONS)}."
        )
    texts = arguments.set_column, arguments.gene_column
    set_column, gene_column = (int(text) if text and text.isdigit() else text for text in texts)
    return io.read_gene_sets(path, set_column=set_column, gene_column=gene_column, sheet=arguments.sheet)


def edge_file(path: str | None) -> list[tuple[str, str]] | None:
    if path is None:
        return None
    if (table := read_table(path, SOURCE_HEADERS + TARGET_HEADERS)).empty:
        raise ValueError(f"{path} holds no edges. It needs the columns 'source' and 'target'.")
    try:
        edges = [edge for edge in as_edge_list(table) if all(edge)]
        if not edges or any(re.fullmatch(r"-?\d*\.\d+", end) for edge in edges for end in edge):  # a column of weights
            raise ValueError
        return edges
    except ValueError:
        raise ValueError(
            f"Cannot tell the ends of the edges in {path}. Head two columns 'source' and 'target'."
        ) from None


def gene_aliases(path: str | None) -> pd.DataFrame | None:
    if path is None:
        return None
    table = read_table(path, sum(ALIAS_HEADERS, SYMBOL_HEADERS))
    if isinstance(table.columns, pd.RangeIndex):
        raise ValueError(
            f"{path} has no header that names its columns of genes. Head them 'symbol' and 'alias_symbol', or use "
            "HGNC's table or NCBI's current gene_info."
        )
    if table.empty:
        raise ValueError(f"{path} has a header but no genes. Download or export it again.")
    return table


def gene_list(
    text: str | None, set_name: str | None = None, read: Callable[[str], dict[str, list[str]]] = io.read_gene_sets
) -> tuple[str | None, list[str] | None]:
    """The set's name and its genes."""
    if text is None:
        if set_name is not None:
            raise ValueError("--gene-set picks a set from --genes. Give that too: a file, hallmark or wikipathways.")
        return None, None
    if "," in text and not (len(text) < 255 and Path(text).expanduser().exists()):
        return None, text.split(",")
    sets = read(text)
    if set_name is None and len(sets) > 1:
        raise ValueError(f"{text} holds {len(sets):,} sets, such as {listing(sets, 3)}. Choose one with --gene-set.")
    name = next(iter(sets)) if set_name is None else io.find_gene_set(sets, set_name)
    return name, sets[name]


def open_inputs(arguments: Namespace, notes: Notes) -> AbstractContextManager[tuple[AnnData, dict[str, Any]]]:
    """The cells, and the settings that follow from how the files were named."""
    columns = {
        flag: getattr(arguments, flag, None)
        for flag in ("groupby", "sample_key", "library_key", "splitby", "interaction", "trait", "covariates")
    }
    columns["subset"] = [text.partition("=")[0] for text in arguments.subset]
    reading = {"genome": arguments.genome, "modality": arguments.modality, "labels": not arguments.no_labels}
    return opened(named_files(arguments.input), columns, notes, **reading)


def input_paths(arguments: Namespace) -> list[Path]:
    lists = (
        getattr(arguments, name, None)
        for name in ("genes", "gene_sets", "regulators", "forbidden_edges", "gene_aliases", "known")
    )
    return [path for _, path in named_files(arguments.input)] + [
        Path(text) for text in lists if text and len(text) < 255 and not is_built_in(text)
    ]
