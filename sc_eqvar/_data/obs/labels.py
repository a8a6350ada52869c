"""Columns of `obs` as labels."""

import re
from collections import Counter
from collections.abc import Set
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted

from ..._arguments.labels import label
from ..._types import Array
from ..matrix.source import column

R_MISSING_INTEGER = -(2**31)
# How R, pandas and spreadsheets write a gap. "None" can also be a real level, such as no treatment.
MISSING_TEXTS = frozenset(
    {"NA", "N/A", "n/a", "#N/A", "<NA>", "nan", "NaN", "NAN", "NaT", "NULL", "null", str(R_MISSING_INTEGER)}
)
NO_DONOR = MISSING_TEXTS | {"None"}
CONTROL = re.compile(
    r"(healthy|normal)([\W_]?(controls?|donors?))?|controls?|ctrl?|ctl|con|hc|wt|wild[\W_]?type|un(treated|stim\w*|infected)"
    r"|vehicle|dmso|mock|sham|placebo|baseline|ntc|non[\W_]?targeting",
    re.IGNORECASE,
)
# What vireo, souporcell, demuxlet, Seurat's HTODemux and Cell Ranger call a droplet that they give to no one donor.
DROPLETS = "doublets?|multiplets?|unassigned|ambiguous|negative|blanks?|DBL|AMB"
# Also the word of BD and Singleron, and the donor IDs that CELLxGENE reserves.
NOT_ONE_DONOR = f"{DROPLETS}|undetermined|pooled|unknown|na"
DONOR_COLUMN = re.compile(
    r"(donor|patient|subject|individual|ind|participant|mouse|animal)([\W_]?(id|name))?", re.IGNORECASE
)


def labelled(adata: AnnData, name: str, argument: str, missing: Set[str] = MISSING_TEXTS) -> pd.Categorical:
    """A column of `obs` as text categories. Labels that differ only by spaces at their ends become one."""
    labels = verbatim_labels(adata, name, argument, missing)
    if not (stray := set(with_stray_spaces(list(labels.categories)))):
        return labels
    codes, names = pd.factorize(
        np.array([text.strip() if text in stray else text for text in labels.categories], object)
    )
    return pd.Categorical.from_codes(np.append(codes, -1)[labels.codes], pd.Index(names, dtype=object))


def verbatim_labels(adata: AnnData, name: str, argument: str, missing: Set[str] = MISSING_TEXTS) -> pd.Categorical:
    """In the column's own order if it has one, and without its unused categories."""
    values = column(adata.obs, name, argument)
    codes, distinct = pd.factorize(values)
    names = [label(value) for value in distinct]
    if isinstance(values.dtype, pd.CategoricalDtype):
        ordered = [label(value) for value in values.cat.categories]
    else:
        ordered = natsorted(names)
    present = {name for name in names if name.strip() and name.strip() not in missing}
    categories = pd.Index([name for name in dict.fromkeys(ordered) if name in present], dtype=object)
    return pd.Categorical.from_codes(np.append(categories.get_indexer(names), -1)[codes], categories)


def with_stray_spaces(texts: list[str]) -> list[str]:
    """Those that would be another of them without the spaces at their ends."""
    n_spellings = Counter(text.strip() for text in set(texts))
    return [text for text in texts if text != text.strip() and text.strip() and n_spellings[text.strip()] > 1]


def not_one_donor(texts: Any, words: str = NOT_ONE_DONOR) -> list[str]:
    """A demultiplexer's words, and souporcell's "0/1" for a doublet of the donors "0" and "1"."""
    known = set(texts)
    return [
        t for t in texts if re.fullmatch(words, t.strip(), re.IGNORECASE) or ("/" in t and set(t.split("/")) <= known)
    ]


def donors_of(adata: AnnData, sample_key: str, words: str = NOT_ONE_DONOR) -> pd.Categorical:
    sample = labelled(adata, sample_key, "sample_key", NO_DONOR)
    return sample.set_categories(sample.categories.difference(not_one_donor(sample.categories, words), sort=False))


def unit_labels(group: Array, sample: pd.Categorical | None) -> Array:
    """A number for each cell that is shared by one donor's cells in one group. It rises by group, then by donor."""
    labels = group.astype(np.int64)
    return labels if sample is None else labels * len(sample.categories) + sample.codes


def check_label_count(labels: pd.Categorical, name: Any, argument: str, limit: int) -> None:
    if (n_labels := len(np.unique(labels.codes[labels.codes >= 0]))) > limit:
        raise ValueError(
            f"`{argument}` names adata.obs[{name!r}], which has {n_labels:,} different labels among the cells used, "
            f"and the limit is {limit:,}. It must hold labels that many cells share: check the column, or use "
            "fewer cells."
        )


def aligned_mask(mask: Any, names: pd.Index, argument: str, unit: str) -> Array:
    """A Series with names is matched by name, and anything else by position."""
    if isinstance(mask, pd.Series):
        if not mask.index.equals(names) and not pd.api.types.is_integer_dtype(mask.index):
            if not (mask.index.is_unique and names.isin(mask.index).all()):
                raise ValueError(f"The index of `{argument}` does not match the {unit} names of `adata`.")
            mask = mask.loc[names]
        if pd.api.types.infer_dtype(present := mask.astype(object)) == "boolean":
            mask = present.notna() & present.astype("boolean")
            mask = mask.astype(bool)
    values = np.asarray(mask)
    if values.dtype != bool or values.shape != (len(names),):
        raise ValueError(
            f"`{argument}` must be True or False for each of the {len(names):,} {unit}s, but it is "
            f"{values.dtype} of shape {values.shape}."
        )
    return values


def libraries_of(adata: AnnData, library_key: str | None) -> Array | None:
    """Codes from 0, which is that of a missing label."""
    return None if library_key is None else labelled(adata, library_key, "library_key").codes.astype(np.int64) + 1


def within(labels: Array, library: Array | None) -> Array:
    """Labels that also tell libraries apart, and that rise as these do."""
    return labels if library is None else labels.astype(np.int64) * (library.max(initial=0) + 1) + library


def repeated_cells(adata: AnnData, group: pd.Categorical, sample: pd.Categorical | None) -> Array | None:
    """Those that CELLxGENE marks as not primary, where their donor has primary ones too.

    The mark says that a cell is in another data set, which need not be in this object. A donor with no primary cell is
    taken to be here only once.
    """
    if "is_primary_data" not in adata.obs.columns:
        return None
    is_primary = (column(adata.obs, "is_primary_data", "is_primary_data").astype(str).str.lower() != "false").to_numpy()
    named = (labelled(adata, name, name) for name in adata.obs.columns if DONOR_COLUMN.fullmatch(str(name)))
    donor = sample if sample is not None else next(named, None)
    unit = within(group.codes, None if donor is None else donor.codes.astype(np.int64) + 1)
    return ~is_primary & np.isin(unit, unit[is_primary])
