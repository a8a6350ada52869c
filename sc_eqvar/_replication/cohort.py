"""The second cohort, and what its columns and labels are called."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from .._arguments.labels import label
from .._data.obs.cells import resolve_mask
from .._data.obs.labels import labelled
from .._messages import Notes, listing
from .._types import Array

COLUMNS = "groupby", "trait", "sample_key", "splitby", "interaction"


@dataclass(frozen=True)
class Cohort:
    adata: AnnData
    arguments: dict[str, Any]  # of the tools, as they hold for this cohort
    mask: Array
    labels: dict[str, str]  # its names of the first cohort's groups and cell types, where they are others

    @classmethod
    def of(
        cls, adata: AnnData, params: Mapping[str, Any], given: dict[str, Any], needed: set[str], notes: Notes
    ) -> "Cohort":
        """`params` are the first cohort's, and `given` the arguments of `tl.replicate`. It must have the `needed`."""
        if not isinstance(adata, AnnData):
            raise TypeError(f"`other` must be the second cohort's AnnData, not {type(adata).__name__}.")
        arguments, present = dict(given), list(adata.obs.columns)
        for argument in (name for name in COLUMNS if given[name] is None and params.get(name) is not None):
            if params[argument] in present:
                arguments[argument] = params[argument]
            elif argument in needed:
                way_out = ", or pass sample_key=False to take cells as the unit" * (argument == "sample_key")
                raise ValueError(
                    f"The second cohort has no column {params[argument]!r}. Name its own with `{argument}`{way_out}. "
                    f"Its columns are {listing(present, 12)}."
                )
        arguments["sample_key"] = arguments["sample_key"] or None
        if given["covariates"] is None:
            arguments["covariates"] = [name for name in params.get("covariates") or [] if name in present]
            if lacking := [name for name in params.get("covariates") or [] if name not in present]:
                notes.caution(f"The second cohort is not adjusted for {listing(lacking)}. Name its own `covariates`.")
        if not isinstance(labels := {} if given["labels"] is None else given["labels"], Mapping):
            raise ValueError(
                "`labels` must be a dict from this result's labels to the other's, as {'ctrl': 'healthy'}."
            )
        mask = resolve_mask(adata, given["mask_obs"])
        return cls(adata, arguments, mask, {label(ours): label(theirs) for ours, theirs in labels.items()})

    def called(self, name: str) -> str:
        return self.labels.get(name, name)

    def labels_in(self, argument: str) -> list[str]:
        column = self.arguments[argument]
        return (
            []
            if column is None
            else list(labelled(self.adata, column, argument)[self.mask].remove_unused_categories().categories)
        )

    def lacks(self, argument: str, names: list[str]) -> str:
        """Why these of the first cohort's labels cannot be tested, or ""."""
        present = self.labels_in(argument)
        if not (missing := [self.called(name) for name in names if self.called(name) not in present]):
            return ""
        return f"The second cohort has no {listing(missing)}, but {listing(present)}. Match them with `labels`."

    def cells_of(self, split: str) -> Array:
        return self.mask & np.asarray(labelled(self.adata, self.arguments["splitby"], "splitby") == self.called(split))
