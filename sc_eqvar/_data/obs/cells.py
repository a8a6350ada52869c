"""Which cells take part, in which group and sample, and why the others do not."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._arguments.labels import find_group
from ..._messages import Notes, listing
from ..._types import Array
from ..matrix.source import TRANSPOSED, column
from ..options import Options
from .covariates import covariate_table, trait_of
from .labels import CONTROL, MISSING_TEXTS, aligned_mask, labelled, libraries_of, unit_labels

KEPT = "kept"
OUTSIDE_SHARED_RANGE = "outside the groups' shared range"
MIN_CELLS = 10
ALL_CELLS = "all"
MAX_GROUPS, MAX_SPLITS, MAX_SAMPLES = 100, 1000, 2500


class TooLittleDataError(ValueError):
    """The arguments are sound, but these cells or genes cannot be analysed. A scan goes on past it."""


def stays_when_thinned(status: str) -> bool:
    """Thinning replaces the shared range of depth, which would compare one group's largest cells with the
    other's smallest, and so find differences that are real but are not between the groups."""
    return status == KEPT or OUTSIDE_SHARED_RANGE in status


def resolve_mask(adata: AnnData, mask_obs: Any) -> Array:
    if mask_obs is None:
        return np.ones(adata.n_obs, bool)
    if isinstance(mask_obs, str):
        mask_obs = column(adata.obs, mask_obs, "mask_obs")
    mask = aligned_mask(mask_obs, adata.obs_names, "mask_obs", "cell")
    if not mask.any():
        raise ValueError("`mask_obs` selects no cell. Check the spelling of the label that it was made from.")
    return mask


def crossed_name(condition: str, level: str) -> str:
    return f"{condition}, {level}"


class Crossing(NamedTuple):
    """One comparison of an interaction: of a condition's effect at one level of another column, and at the first."""

    name: str
    reference: str
    condition: str
    first_level: str
    level: str

    @property
    def groups(self) -> list[str]:
        return [crossed_name(one, level) for level in self[3:] for one in (self.reference, self.condition)]


@dataclass(frozen=True)
class Annotation:
    """The labels of every cell of an object."""

    options: Options
    groups: list[str]  # those to analyse, the reference first
    group: pd.Categorical
    sample: pd.Categorical | None
    covariates: pd.DataFrame
    trait: pd.Series | None
    library: Array | None = None  # numbers that tell a donor's samples apart
    is_repeated: Array | None = None
    crossings: tuple[Crossing, ...] = ()

    @classmethod
    def of(cls, adata: AnnData, options: Options, notes: Notes) -> "Annotation":
        if (
            isinstance(options.groupby, str)
            and options.groupby not in adata.obs.columns
            and options.groupby in adata.var.columns
        ):
            raise ValueError(f"{options.groupby!r} is a column of adata.var, and not of adata.obs. {TRANSPOSED}")
        if options.groupby is None:
            group = pd.Categorical.from_codes(np.zeros(adata.n_obs, int), pd.Index([ALL_CELLS], dtype=object))
        else:
            missing = MISSING_TEXTS - {options.reference, *(options.groups or [])}
            group = options.conventions.labels(adata, options.groupby, "groupby", missing)
        present = list(group.categories)
        groups = present if options.groups is None else options.groups
        if options.reference is not None:
            find_group(present, options.reference, "reference")
            groups = list(dict.fromkeys([options.reference, *groups]))
        for name in options.groups or []:
            find_group(present, name, "groups")
        if not groups:
            raise ValueError(f"No cell has a label to group by in adata.obs[{options.groupby!r}] and `groups`.")
        sample = None if options.sample_key is None else options.conventions.donors(adata, options.sample_key)
        trait = None if options.trait is None else trait_of(adata, options.trait, sample, notes=notes)
        covariates = covariate_table(adata, options.covariates, notes, options.conventions.covariate)
        is_repeated = options.conventions.repeated_cells(adata, group, sample)
        if is_repeated is not None and is_repeated.any():
            notes.caution(
                f"Left out {is_repeated.sum():,} cells whose is_primary_data is False, since their donors have primary "
                "cells too, of which they are probably copies. To keep them, drop that column."
            )
        return cls(
            options, groups, group, sample, covariates, trait, libraries_of(adata, options.library_key), is_repeated
        )

    def crossed(self, adata: AnnData, mask: Array) -> "Annotation":
        """With a group for each condition at each level of the `interaction`."""
        name, conditions = str(self.options.interaction), self.groups
        level = labelled(adata, name, "interaction")
        present = level[mask & self.group.isin(conditions)].remove_unused_categories().categories
        levels = sorted(present, key=lambda one: not CONTROL.fullmatch(one.strip()))
        if not 2 <= len(levels) <= MAX_GROUPS // len(conditions):
            raise ValueError(
                f"`interaction` needs a few levels, but adata.obs[{name!r}] has {len(levels):,} among these cells "
                f"({listing(levels, 4)}). Name a column such as genotype or sex."
            )
        of_conditions, of_levels = self.group.set_categories(conditions).codes, level.set_categories(levels).codes
        codes = np.where(
            np.minimum(of_conditions, of_levels) < 0, -1, of_levels.astype(int) * len(conditions) + of_conditions
        )
        groups = [crossed_name(condition, one) for one in levels for condition in conditions]
        crossings = tuple(
            Crossing(f"{condition} ({one})" if len(levels) > 2 else condition, conditions[0], condition, levels[0], one)
            for one in levels[1:]
            for condition in conditions[1:]
        )
        return replace(
            self,
            groups=groups,
            group=pd.Categorical.from_codes(codes, pd.Index(groups, dtype=object)),
            crossings=crossings,
        )

    @property
    def comparisons(self) -> dict[str, list[str]]:
        """The groups of each comparison with the reference, by its name."""
        return {one.name: one.groups for one in self.crossings} or {
            name: [self.groups[0], name] for name in self.groups[1:]
        }

    def batches(self, rows: Array) -> pd.Categorical:
        """Each cell's group, with its sample if there are any: the parts that may have been processed apart."""
        if self.sample is None:
            return self.group[rows].remove_unused_categories()
        groups, samples = self.group.categories, self.sample.categories
        both = unit_labels(self.group.codes[rows], self.sample[rows])
        present, codes = np.unique(both, return_inverse=True)
        names = [f"{samples[k % len(samples)]} in {groups[k // len(samples)]}" for k in present]
        return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object))

    def selection(self, mask: Array) -> "CellSelection":
        """The cells of `mask`, less those that lack a label."""
        rows = np.flatnonzero(mask)
        group = self.group[rows].set_categories(self.groups).codes
        columns = " or ".join(map(repr, [self.options.groupby, *[self.options.interaction] * bool(self.crossings)]))
        lacking = {f"no label in {columns}": self.group.isna()[rows]}
        lacking["a label not in `groups`"] = group < 0
        if self.sample is not None:
            lacking[f"no label in {self.options.sample_key!r}"] = self.sample.isna()[rows]
        lacking |= {f"no value of {name!r}": values.isna().to_numpy()[rows] for name, values in self.covariates.items()}
        if self.trait is not None:
            lacking[f"no value of {self.trait.name!r}"] = self.trait.isna().to_numpy()[rows]
        if self.is_repeated is not None:
            lacking["False in 'is_primary_data'"] = self.is_repeated[rows]
        everyone = CellSelection(self, rows, group, np.full(len(rows), np.nan), np.zeros(len(rows), np.int16), [KEPT])
        labelled_cells = everyone.without(lacking)
        if self.options.max_cells is None:
            return labelled_cells
        rows, random = rows[labelled_cells.kept], np.random.default_rng(self.options.rng)
        drawn = balanced_draw(group[labelled_cells.kept], self.batches(rows).codes, self.options.max_cells, random)
        return labelled_cells.without({"no place in the subsample of `max_cells`": ~drawn})


def balanced_draw(group: Array, batch: Array, size: int, random: np.random.Generator) -> Array:
    """Groups take turns, and so do the donors of each. One that runs out leaves its turns to the others."""
    shuffled = random.permutation(len(group))
    turn = pd.Series(shuffled).groupby(batch).rank().to_numpy() + shuffled / len(group)
    turn = pd.Series(turn).groupby(group).rank().to_numpy()
    return np.isin(np.arange(len(group)), np.argsort(turn, kind="stable")[:size])


@dataclass(frozen=True)
class CellSelection:
    """The cells under study. Each is kept, or has the first reason found to leave it out."""

    annotation: Annotation
    rows: Array
    group: Array
    depth: Array
    status: Array  # positions in `reasons`
    reasons: list[str]

    @property
    def kept(self) -> Array:
        return self.status == 0

    @property
    def kept_at_any_depth(self) -> Array:
        return np.array([stays_when_thinned(reason) for reason in self.reasons])[self.status]

    def without(self, failures: dict[str, Array]) -> "CellSelection":
        """`failures` has, for each reason, a mask over the cells that are kept now."""
        status, reasons, kept = self.status.copy(), list(self.reasons), np.flatnonzero(self.kept)
        for reason, failed in failures.items():
            if len(leaving := kept[failed & (status[kept] == 0)]):
                status[leaving] = len(reasons)
                reasons.append(reason)
        return replace(self, status=status, reasons=reasons)

    def before_depth_filter(self) -> "CellSelection":
        return self.annotation.selection(np.isin(np.arange(len(self.annotation.group)), self.rows))

    def with_depth(self, of_kept: Array | None) -> "CellSelection":
        depth = self.depth.copy()
        depth[self.kept] = np.nan if of_kept is None else of_kept
        return replace(self, depth=depth)

    def losses(self, cells: Array | slice = slice(None)) -> str:
        counts = np.bincount(self.status[cells], minlength=len(self.reasons))
        return "; ".join(f"{n:,} with {why}" for n, why in zip(counts[1:], self.reasons[1:], strict=True) if n)

    def sizes(self) -> Array:
        return np.bincount(self.group[self.kept], minlength=len(self.annotation.groups))

    def require_cells(self, remedy: str) -> None:
        groups, sizes = self.annotation.groups, self.sizes()
        small = np.flatnonzero(sizes < MIN_CELLS)
        if len(small):
            index, losses = small[0], self.losses(self.group == small[0])
            others = f" Also too small: {listing(groups[k] for k in small[1:])}." if len(small) > 1 else ""
            raise TooLittleDataError(
                f"Too few cells: {groups[index]!r} has {sizes[index]} among those selected, and needs at least "
                f"{MIN_CELLS}.{f' Left out: {losses}.' if losses else ''}{others} {remedy}"
            )

    def table(self, obs_names: pd.Index) -> pd.DataFrame:
        annotation = self.annotation
        columns = {
            "cell": pd.Series(np.asarray(obs_names[self.rows], dtype=object), dtype=object),
            "row": self.rows,
            "group": annotation.group[self.rows],
            "status": pd.Categorical.from_codes(self.status, pd.Index(self.reasons, dtype=object)),
            "depth": self.depth,
        }
        return pd.DataFrame(columns | ({} if annotation.sample is None else {"sample": annotation.sample[self.rows]}))
