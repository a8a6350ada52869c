"""Files that were given as CONDITION=PATH, as one AnnData."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from anndata import AnnData

from ..._arguments.labels import as_list
from ..._data.obs.labels import labelled
from ..._data.units import MIN_DONORS
from ..._messages import Notes, listing, logger

CONDITION, SAMPLE = "condition", "sample"
# Where the command line's labels go when the files say something else under the usual name.
SPARE_NAMES = {CONDITION: "input_condition", SAMPLE: "input_file"}
MEANINGS = {CONDITION: "the names given as CONDITION=PATH", SAMPLE: "one label for each file"}
NamedColumns = Mapping[str, str | list[str] | None]  # those of obs that the user named, by the argument
ENSEMBL_VERSION = r"(?<=G\d{11})\.\d+"  # it changes between annotations, though the gene stays
FEWEST_SHARED = 0.1  # of the smallest file's genes: below it, the files name their genes differently


@dataclass(frozen=True)
class Sample:
    condition: str
    path: Path
    cells: AnnData


def joined(samples: list[Sample], columns: NamedColumns, notes: Notes) -> tuple[AnnData, dict[str, Any]]:
    """The cells, and the columns that hold their conditions and donors unless flags name others."""
    n_files, names = Counter[str](), []
    for sample in samples:
        n_files[sample.condition] += 1
        names.append(f"{sample.condition} {n_files[sample.condition]}")
    adata = _on_shared_genes({name: sample.cells for name, sample in zip(names, samples, strict=True)})
    file = np.repeat(np.arange(len(samples)), [sample.cells.n_obs for sample in samples])
    conditions = pd.Categorical([sample.condition for sample in samples], list(n_files))[file]
    _warn_of_swaps(samples, notes)
    groupby = _add_labels(adata, CONDITION, conditions, samples, columns, notes)
    sample_key = _add_labels(adata, SAMPLE, pd.Categorical.from_codes(file, names), samples, columns, notes)
    has_donors = min(n_files.values()) >= MIN_DONORS
    unit = (
        "Each file is a donor of its own"
        if has_donors
        else f"With under {MIN_DONORS} files a condition, cells are the unit"
    )
    shared = f"the {adata.n_vars:,} genes that all list"
    logger.info(f"Joined {len(samples)} files on {shared}. {unit}, unless --sample-key is given.")
    if groupby != CONDITION and not (columns.get("groupby") or columns.get("trait")):
        notes.warn(
            f"Comparing {MEANINGS[CONDITION]}, though the files' own column {CONDITION!r} groups the cells otherwise. "
            f"Choose with --groupby {CONDITION} or --groupby {groupby}."
        )
    if sample_key != SAMPLE and not columns.get("sample_key"):
        notes.warn(
            f"{unit}, though the files' own column {SAMPLE!r} groups the cells otherwise. If it holds the donors, "
            f"pass --sample-key {SAMPLE}. For the files as donors, pass --sample-key {sample_key}."
        )
    return adata, {"groupby": groupby} | ({"sample_key": sample_key} if has_donors else {})


def _on_shared_genes(parts: dict[str, AnnData]) -> AnnData:
    """A gene that one file lacks is not known to be zero there."""
    has_ids = all("gene_ids" in part.var for part in parts.values())
    for part in parts.values():
        part.var["_symbol"] = part.var_names
        ids = pd.Index(part.var["gene_ids"] if has_ids else part.var_names).astype(str)
        part.var_names = ad.utils.make_index_unique(ids.str.replace(ENSEMBL_VERSION, "", regex=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adata = ad.concat(parts, join="inner", merge="first", index_unique="-")
        adata.var_names = pd.Index(adata.var.pop("_symbol")).rename(None)
    if adata.n_vars < FEWEST_SHARED * min(part.n_vars for part in parts.values()):
        raise ValueError(f"The files share only {adata.n_vars} genes. Use files of one species and annotation.")
    return adata


def _add_labels(
    adata: AnnData, name: str, labels: pd.Categorical, samples: list[Sample], columns: NamedColumns, notes: Notes
) -> str:
    """The column that receives them: `name`, unless the files' own column would lose something by that."""
    is_named = any(name in as_list(named) for named in columns.values())
    by_file = [_stored_labels(sample, name) for sample in samples]
    stored = pd.concat(by_file, ignore_index=True)
    has_gaps = any(0 < values.count() < len(values) for values in by_file)  # as of cells that were not assigned
    pairs = pd.DataFrame({"stored": stored, "given": labels}).dropna().drop_duplicates()
    is_same_grouping = pairs["stored"].is_unique and pairs["given"].is_unique
    if (is_same_grouping or stored.nunique() == 1) and not has_gaps:
        if is_named and (pairs["stored"] != pairs["given"].astype(str)).any():
            logger.info(f"{name!r} is {MEANINGS[name]}. The files' own column of that name tells no more cells apart.")
        adata.obs[name] = labels
        return name
    spare = SPARE_NAMES[name]
    while spare in adata.obs:
        spare += "_"
    adata.obs[spare] = labels
    if is_named:
        if lacking := [sample.path for sample in samples if name not in sample.cells.obs]:
            raise ValueError(
                f"Some files have their own column {name!r}, but {listing(lacking, 3)} not. Add it there, or name "
                f"{spare!r}, which is {MEANINGS[name]}."
            )
        notes.caution(
            f"{name!r} is the files' own column, with {listing(pairs['stored'].unique(), 4)}. For {MEANINGS[name]}, "
            f"name {spare!r}."
        )
    return spare


def _stored_labels(sample: Sample, name: str) -> pd.Series:
    has_column = name in sample.cells.obs
    return pd.Series(labelled(sample.cells, name, name) if has_column else [None] * sample.cells.n_obs, dtype=object)


def _warn_of_swaps(samples: list[Sample], notes: Notes) -> None:
    given = {sample.condition.casefold() for sample in samples}
    for sample in samples:
        stored = _stored_labels(sample, CONDITION).dropna().unique()
        if len(stored) == 1 and stored[0].casefold() in given - {sample.condition.casefold()}:
            notes.warn(
                f"{sample.path} is given as {sample.condition!r}, but its own column {CONDITION!r} says {stored[0]!r}. "
                "Check that the files are not swapped."
            )
