"""The arguments that decide what is read and how it is prepared."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from anndata import AnnData

from .._arguments.checks import check_flags, check_integer, check_number
from .._arguments.labels import as_list, label
from .conventions import Conventions
from .matrix.source import Source


@dataclass(kw_only=True)
class Options:
    """See `tl.eqvar_dag`. A stored result leaves out those that are None."""

    groupby: str | None = None
    groups: Any = None
    reference: Any = None
    sample_key: Any = None
    library_key: str | None = None
    interaction: str | None = None
    depth_filter: Any
    depth_key: str | None = None
    gene_symbols: str | None = None
    min_detection: float = 0
    n_top_genes: int | None = None
    layer: str | None = None
    use_raw: bool
    normalize: bool | str
    target_sum: float | None = None
    regress_depth: bool
    covariates: Any = None
    scale: bool = False
    max_cells: int | None = None
    rng: int
    trait: str | None = None
    joint: bool = False
    conventions: Conventions = field(default_factory=Conventions)

    def __post_init__(self) -> None:
        self.sample_key = None if self.sample_key is False else self.sample_key  # as a scan takes it
        check_number("min_detection", self.min_detection, 0, 1)
        check_integer("n_top_genes", self.n_top_genes, 2, optional=True)
        check_integer("max_cells", self.max_cells, 20, optional=True)
        check_flags(use_raw=self.use_raw, regress_depth=self.regress_depth, scale=self.scale, joint=self.joint)
        if self.target_sum is not None:
            check_number("target_sum", self.target_sum, 0, above=True)
        if isinstance(self.normalize, bool | np.bool_):
            self.normalize = bool(self.normalize)
        elif self.normalize != "auto":
            raise ValueError(f"`normalize` must be 'auto', True or False, not {self.normalize!r}.")
        if self.layer is not None and self.use_raw:
            raise ValueError("`layer` and `use_raw` name two different matrices. Give one of them.")
        if self.groupby is None and (self.groups is not None or self.reference is not None):
            raise ValueError("`groups` and `reference` are values of the column `groupby`. Give that too.")
        if self.sample_key is not None and self.sample_key == self.groupby:
            raise ValueError("`sample_key` is the column of donors, and must differ from `groupby`.")
        if self.library_key is not None and self.library_key in (self.groupby, self.sample_key):
            raise ValueError("`library_key` tells the samples of one donor apart, and must be a column of its own.")
        if self.interaction is not None and (
            self.groupby is None or self.interaction in (self.groupby, self.sample_key)
        ):
            raise ValueError("`interaction` is a second column of groups, such as genotype, beside `groupby`.")
        if self.interaction is not None and self.interaction in as_list(self.covariates):
            raise ValueError("The model has the effect of `interaction` already. Leave that out of `covariates`.")
        self.depth_filter = _checked_depth_filter(self.depth_filter)
        self.covariates = as_list(self.covariates) or None
        if self.groups is not None:
            self.groups = list(dict.fromkeys(map(label, as_list(self.groups))))
        if self.reference is not None:
            self.reference = label(self.reference)

    def source(self, adata: AnnData) -> Source:
        return self.conventions.source(adata, self.layer, self.use_raw)

    def params(self) -> dict[str, Any]:
        """As a result stores them."""
        return {name: value for name, value in vars(self).items() if name not in ("conventions", "joint")}


def _checked_depth_filter(value: Any) -> bool | list[float]:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    try:
        low, high = value
        bounds = [0.0 if low is None else float(low), np.inf if high is None else float(high)]
        if bounds[0] <= bounds[1] and not isinstance(value, str):
            return bounds
    except (TypeError, ValueError):
        pass
    raise ValueError(f"`depth_filter` must be True, False or total counts (low, high), not {value!r}.")


def chosen_sample_key(sample_key: str | bool | None, params: Mapping[str, Any]) -> str | None:
    """None keeps the stored column, and False uses none."""
    if sample_key is True or (sample_key and sample_key == params.get("groupby")):
        raise ValueError("`sample_key` must be the column of donors, or False to take cells as the unit.")
    return params.get("sample_key") if sample_key is None else sample_key or None
