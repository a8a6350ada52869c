"""Names of groups, samples and genes, as text."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|sept|oct|nov|dec)"
_DATE = re.compile(
    rf"\d{{1,2}}-{_MONTH}(?:-\d{{2,4}})?|{_MONTH}-\d{{2}}|\d{{4}}-\d\d-\d\d(?:[ T][\d:]+)?"
    r"|\d{1,2}[/.]\d{1,2}[/.]\d{2,4}",
    re.IGNORECASE,
)


def label(value: Any) -> str:
    """A value as text, and "" if it is missing. A gap turns a column of 1s into 1.0s, so that is "1" too."""
    if type(value) is str:  # by far the commonest, and asking pandas is slow
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return value.decode() if isinstance(value, bytes) else str(value)


def as_list(values: Any) -> list[Any]:
    """One value, several or None, as a list."""
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def find_group(groups: Sequence[str], wanted: Any, argument: str = "group") -> int:
    if label(wanted) not in groups:
        raise ValueError(f"`{argument}` names {label(wanted)!r}, but the groups are {listing(groups, 20)}.")
    return list(groups).index(label(wanted))


def date_advice(genes: Iterable[str]) -> str:
    """A sentence on the gene names that a spreadsheet has turned into dates, or "" if there are none."""
    dates = [gene for gene in genes if _DATE.fullmatch(gene)]
    if not dates:
        return ""
    return (
        f"Some gene names are dates ({listing(dates, 4)}): Excel turns names such as MARCH1 and SEPT2 into "
        "dates. Restore them from the original list, in a column formatted as text."
    )


def one_group(groups: Sequence[str], group: Any) -> int:
    if group is None and len(groups) > 1:
        raise ValueError(f"Say which `group`: one of {listing(groups, 20)}.")
    return 0 if group is None else find_group(groups, group)


def some_groups(groups: Sequence[str], group: Any) -> Sequence[int]:
    return range(len(groups)) if group is None else [find_group(groups, group)]


def compared_groups(groups: Sequence[str], group: Any, reference: Any) -> tuple[int, list[int]]:
    """The reference, and the groups to set beside it."""
    if len(groups) < 2:
        raise ValueError("There is only one group to compare. Run tl.eqvar_dag with `groupby=`, or see pl.network.")
    first = 0 if reference is None else find_group(groups, reference, "reference")
    others = [k for k in some_groups(groups, group) if k != first]
    if not others:
        raise ValueError(f"{groups[first]!r} is the reference. Name another group to compare with it.")
    return first, others
