"""From a `group` argument to positions among the stored groups."""

from collections.abc import Sequence
from typing import Any

from .._arguments.labels import find_group
from .._messages import listing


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
