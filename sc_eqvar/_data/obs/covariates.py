"""Covariates and traits, from columns of `obs` that may not be of the type that they mean."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._messages import Notes, listing
from ..matrix.source import column
from .labels import MISSING_TEXTS, R_MISSING_INTEGER, labelled

# "65", "90+", ">89", "65 years", "4.5%" and "4,5". The first group is the number.
_NUMBER = re.compile(r"[<>≤≥=~\s]*(-?\d+(?:\.\d*|,\d{1,2})?(?:e[-+]?\d+)?|-?\.\d+)\s*(\+|%|y|yo|yrs?|years?)?", re.I)
_BOUND = re.compile(r"[<>≤≥]|\+$")
_UNKNOWN = re.compile(r"unknown|missing|not (known|reported|available|provided)|n\.?d\.?|none|[?.-]", re.IGNORECASE)
_NAMES_LEVELS = re.compile(
    r"(.*[\W_])?(batch|lane|run|pool|plate|chip|site|cent(er|re)|cohort|library|sample|donor|patient|subject|individual"
    r"|channel|well|flowcell|chemistry|cluster|leiden|louvain|region|ident|id)([\W_]?(id|no|nr|num|number|code))?",
    re.IGNORECASE,
)
_NAMES_AMOUNT = re.compile(
    r"(.*[\W_])?(age|bmi|pmi|rin|ph|weight|height|dose|score|pct|percent|days?|hours?|years?|time|duration|per)([\W_].*)?"
    r"|(n|num)[\W_].*",
    re.IGNORECASE,
)
FEW_LEVELS, MANY_LEVELS = 10, 50  # so few whole numbers could well be codes, and so many could hardly be


class Covariate(NamedTuple):
    values: Any  # floats, or a Categorical
    reading: str  # how it was read, where that is not plain. It ends a sentence
    is_converted: bool = False  # from the type that its column has
    is_doubtful: bool = False


def covariate_table(
    adata: AnnData, names: list[str] | None, notes: Notes | None, read: Callable[[AnnData, str], Covariate]
) -> pd.DataFrame:
    """Numbers as floats, and levels as categories."""
    table = {}
    for name in names or []:
        covariate = read(adata, name)
        if notes is not None and covariate.reading:
            (notes.warn if covariate.is_doubtful else notes.decide)(f"Covariate {name!r} {covariate.reading}")
        table[name] = covariate.values
    return pd.DataFrame(table, index=pd.RangeIndex(adata.n_obs))


def covariate_by_type(adata: AnnData, name: str) -> Any:
    values = column(adata.obs, name, "covariates")
    if not pd.api.types.is_numeric_dtype(values):
        return labelled(adata, name, "covariates")
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(numbers) & (numbers != R_MISSING_INTEGER), numbers, np.nan)


def read_covariate(adata: AnnData, name: str) -> Covariate:
    values = covariate_by_type(adata, name)
    names_amount = _NAMES_AMOUNT.fullmatch(name) is not None
    names_levels = _NAMES_LEVELS.fullmatch(name) is not None and not names_amount
    if not isinstance(values, pd.Categorical):
        distinct = np.unique(values[~np.isnan(values)])
        if len(distinct) < 3 or (distinct % 1).any():  # two levels and a slope are the same model
            return Covariate(values, "")
        if names_levels:
            reading = f"holds codes, which are taken as {len(distinct):,} levels, and not as a slope."
            return Covariate(labelled(adata, name, "covariates"), reading, is_converted=True)
        reading = "enters as a number, with one slope. If its values are codes, make it categorical."
        return Covariate(values, reading if len(distinct) <= FEW_LEVELS else "")

    texts = np.array([text for text in values.categories if not _UNKNOWN.fullmatch(text.strip())], object)
    numbers = numbers_in(texts)
    if names_levels or np.isfinite(numbers).sum() < 3:
        return Covariate(values, "")
    if np.isnan(numbers).any():
        reading = (
            f"is taken as {len(values.categories):,} categories, since among its numbers it has the text "
            f"{listing(texts[np.isnan(numbers)], 3)}. For one slope, make it numeric."
        )
        return Covariate(values, reading, is_doubtful=bool(np.isnan(numbers).mean() < 0.5))
    # Levels can stand in for a slope, at some cost in power. A slope cannot stand in for levels, so it needs evidence.
    dtype = column(adata.obs, name, "covariates").dtype
    was_made_levels = isinstance(dtype, pd.CategoricalDtype) and pd.api.types.is_integer_dtype(dtype.categories)
    is_measured = any(not text.strip().isdigit() for text in texts) or len(texts) > MANY_LEVELS
    if was_made_levels or not (names_amount or is_measured):
        reading = f"is taken as {len(numbers):,} levels. For one slope, make it numeric."
        return Covariate(values, reading, is_doubtful=names_amount or len(numbers) > FEW_LEVELS)
    reading = f"holds numbers as text, and enters as a number, with one slope.{_of_bounds(texts)}"
    return Covariate(np.append(numbers_in(values.categories), np.nan)[values.codes], reading, is_converted=True)


def numbers_in(texts: Any) -> np.ndarray:
    """NaN for text that is no number."""
    found = (_NUMBER.fullmatch(text.strip()) for text in texts)
    return np.array([np.nan if match is None else float(match[1].replace(",", ".")) for match in found])


def _of_bounds(texts: Any) -> str:
    bounds = [text for text in texts if _BOUND.search(text.strip())]
    return f" {listing(bounds, 3)} counts as the number in it." if bounds else ""


def trait_of(
    adata: AnnData, name: str, sample: pd.Categorical | None, rows: Any = slice(None), notes: Notes | None = None
) -> pd.Series:
    """A number for each cell of `rows`, which is the same within a donor, or NaN."""
    if sample is None:
        raise ValueError("`trait` is a number for each donor. Name the column of donors with `sample_key`.")
    labels = labelled(adata, name, "trait", MISSING_TEXTS | {"None"})[rows]
    texts = labels.categories.to_series().replace({"False": "0", "True": "1"})
    numbers = numbers_in(texts)
    if words := [text for text in texts[~np.isfinite(numbers)] if not _UNKNOWN.fullmatch(text.strip())]:
        raise ValueError(
            f"`trait` must name numbers, but adata.obs[{name!r}] has {listing(words, 3)}. "
            "Turn its values into numbers, such as 0 to 6 for stages, or give it as `groupby`."
        )
    if notes is not None and (of_bounds := _of_bounds(texts)):
        notes.decide(f"In the trait {name!r},{of_bounds}")
    trait = pd.Series(np.append(numbers, np.nan)[labels.codes], name=name)
    n_values = trait.groupby(sample, observed=True).nunique()
    if (n_values > 1).any():
        raise ValueError(
            f"`trait` must be one number for each donor, but adata.obs[{name!r}] varies within "
            f"{listing(n_values.index[n_values > 1], 3)}. Use one visit or dose of each donor, or give it as `groupby`."
        )
    return trait


def note_missing(values: pd.Series, sample: pd.Categorical | None, notes: Notes) -> None:
    """Say whom a gap in a covariate or a trait leaves out. Both have an entry for each cell under study."""
    if not (is_missing := values.isna().to_numpy()).any():
        return
    message = f"Left out {is_missing.sum():,} cells with no value of {values.name!r}."
    if sample is not None:
        shares = pd.Series(is_missing).groupby(sample, observed=True).mean()
        if len(lost := shares.index[shares == 1]):
            message += f" That removes {len(lost):,} of the {len(shares):,} donors: {listing(lost, 12)}."
    notes.caution(message)
