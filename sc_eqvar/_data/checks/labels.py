"""Signs that the labels are not what they pass for. `CHECKS`, at the end, lists them all."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._arguments.labels import label
from ..._messages import Notes, counted, listing
from ..._types import Array
from ..matrix.source import column
from ..obs.cell_types import CELL_TYPE_COLUMN
from ..obs.cells import MAX_GROUPS, MAX_SAMPLES, Annotation
from ..obs.covariates import note_missing, numbers_in
from ..obs.labels import (
    CONTROL,
    DONOR_COLUMN,
    DROPLETS,
    MISSING_TEXTS,
    check_label_count,
    labelled,
    not_one_donor,
    with_stray_spaces,
)

MANY_NUMBERS = 5
ONE_TYPE = 0.9  # cells are of one type if this share of them is
AGE_GAP = 2  # years by which a donor can be both older and younger through rounding
_NUMBER = re.compile(r"-?[\d.]+(e[-+]?\d+)?")
_SAMPLE = re.compile(r"(sample|library|visit|time[\W_]?point|orig\.ident)([\W_]?(id|name|uuid))?", re.IGNORECASE)
# Names of columns of obs.
_CLUSTERS = re.compile("cluster|leiden|louvain|class|lineage|compartment|type", re.IGNORECASE)
_FIXED = re.compile(r"(donor[\W_])?(sex|gender|(self_reported_)?ethnicity|ancestry|race)", re.IGNORECASE)
_AGE = re.compile(r"(donor[\W_])?age([\W_]?(years|yrs))?", re.IGNORECASE)
_LIBRARY = re.compile(r"(.+?)[\W_](L00\d|(lane|lib|library|tech|techrep)[\W_]?\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class StudiedLabels:
    """Of the cells under study."""

    adata: AnnData
    annotation: Annotation
    rows: Array
    splitby: str | None

    @property
    def group(self) -> pd.Categorical:
        return self.annotation.group[self.rows]

    @cached_property
    def texts(self) -> dict[str, list[str]]:
        """The distinct values of each column that was named, as they stand in it."""
        options = self.annotation.options
        names = options.groupby, options.sample_key, self.splitby, options.trait, *(options.covariates or [])
        columns = {name: column(self.adata.obs, name, "covariates") for name in names if name is not None}
        return {
            name: [label(value) for value in values.unique()[: 2 * MAX_SAMPLES]] for name, values in columns.items()
        }

    def columns_like(self, pattern: re.Pattern[str]) -> Iterator[tuple[str, pd.Categorical]]:
        """Without those that have a value for nearly each cell, such as a score of confidence."""
        for name in self.adata.obs.columns:
            if isinstance(name, str) and pattern.fullmatch(name) and _has_labels(column(self.adata.obs, name, name)):
                yield name, labelled(self.adata, name, name, MISSING_TEXTS | {"unknown", "None"})[self.rows]

    def by_unit(self, values: pd.Categorical) -> pd.DataFrame:
        """The distinct combinations of `group`, `sample` and `value`, as codes. Empty without donors."""
        sample = (
            np.full(len(self.rows), -1) if self.annotation.sample is None else self.annotation.sample.codes[self.rows]
        )
        table = pd.DataFrame({"group": self.group.codes, "sample": sample, "value": values.codes}).drop_duplicates()
        return table[(table >= 0).all(axis=1)]


def _has_labels(values: pd.Series) -> bool:
    first = values.iloc[: 2 * MAX_SAMPLES]
    return not pd.api.types.is_float_dtype(values) or first.nunique() <= len(first) / 5


def check_labels(adata: AnnData, annotation: Annotation, mask: Array, notes: Notes, splitby: str | None = None) -> None:
    """Before any reading, refuse a column that cannot be what it was given as, and warn of one that may not be."""
    options, sample = annotation.options, annotation.sample
    rows = np.flatnonzero(mask & annotation.group.isin(annotation.groups))
    labels = StudiedLabels(adata, annotation, rows, splitby)
    if len(annotation.groups) > MAX_GROUPS and (advice := _numbers_as_groups(labels)):
        raise ValueError(f"{advice} The limit is {MAX_GROUPS} groups.")
    check_label_count(annotation.group.set_categories(annotation.groups), options.groupby, "groupby", MAX_GROUPS)
    if sample is not None:
        check_label_count(sample[mask], options.sample_key, "sample_key", MAX_SAMPLES)
    for name, values in annotation.covariates.items():
        if values.dtype != float:
            check_label_count(values.array[mask], name, "covariates", MAX_SAMPLES)
    for check, response in CHECKS:
        if finding := check(labels):
            response(notes, finding)
    for values in [annotation.trait, *(values for _, values in annotation.covariates.items())]:
        if values is not None:
            note_missing(values.iloc[rows], None if sample is None else sample[rows], notes)


def _numbers_as_groups(labels: StudiedLabels) -> str | None:
    options, groups = labels.annotation.options, labels.annotation.groups
    if options.groups is not None or len(groups) <= MANY_NUMBERS or not all(map(_NUMBER.fullmatch, groups)):
        return None
    return (
        f"adata.obs[{options.groupby!r}] holds {len(groups):,} different numbers, and each becomes a "
        "group. To test for a trend along them, give the column as `trait=`, with `sample_key`."
    )


def _text_gaps(labels: StudiedLabels) -> str | None:
    annotation, findings = labels.annotation, []
    for name, texts in labels.texts.items():
        gaps = sorted({text.strip() for text in texts} & MISSING_TEXTS - set(annotation.groups))
        if gaps and name != labels.splitby:
            remedy = "name it in `groups`" if name == annotation.options.groupby else "rename it"
            findings.append(
                f"{listing(gaps)} in adata.obs[{name!r}] is taken for a missing label, so those cells are left "
                f"out. If it is a real label, {remedy}."
            )
    return " ".join(findings)


def _none_as_group(labels: StudiedLabels) -> str | None:
    options = labels.annotation.options
    if "None" not in labels.annotation.groups or options.groups is not None or options.reference == "None":
        return None
    return "'None' is taken for a real group, and not for a missing label. Name the `groups` to be sure."


def _stray_spaces(labels: StudiedLabels) -> str | None:
    return " ".join(
        f"In adata.obs[{name!r}], {listing(stray, 3)} is taken for the same label without its stray spaces."
        for name, texts in labels.texts.items()
        if (stray := with_stray_spaces(texts))
        and stray[0] not in labels.annotation.options.conventions.labels(labels.adata, name, name).categories
    )


def _capitals(labels: StudiedLabels) -> str | None:
    """They are not joined, since 'Aa' and 'aa' can be two genotypes."""
    options, findings = labels.annotation.options, []
    for name, texts in labels.texts.items():
        spellings = defaultdict(set)
        for text in {text.strip() for text in texts} - MISSING_TEXTS:
            spellings[re.sub(r"[\s_]+", " ", text).casefold()].add(text)
        alike = sorted(sorted(same) for same in spellings.values() if len(same) > 1)
        if alike and not (name == options.groupby and set(alike[0]) <= set(options.groups or [])):
            findings.append(
                f"In adata.obs[{name!r}], {listing(alike[0])} differ only in capitals or spaces, and are taken as "
                "different labels. If they are the same, correct the column."
            )
    return " ".join(findings)


def _droplets_as_donors(labels: StudiedLabels) -> str | None:
    name, donors = labels.annotation.options.sample_key, labels.annotation.sample
    if name is None or donors is None:
        return None
    if not (found := [text for text in not_one_donor(labels.texts[name]) if text not in donors.categories]):
        return None
    return (
        f"{listing(found, 4)} in adata.obs[{name!r}] is taken for droplets or cells that belong to no one donor, and "
        "those "
        "are left out. If it is a real donor, rename it."
    )


def _droplets_as_groups(labels: StudiedLabels) -> str | None:
    options = labels.annotation.options
    # "Negative" is an ordinary condition, and "A/B" a genotype.
    found = [
        text
        for text in not_one_donor(labels.annotation.groups, DROPLETS)
        if "/" not in text and text.lower() != "negative"
    ]
    if not found or options.groups is not None:
        return None
    return (
        f"{listing(found)} in adata.obs[{options.groupby!r}] is taken for a group, though it looks like droplets that "
        "a demultiplexer could not place. Every group limits the genes and depths used. Name the real ones in `groups`."
    )


def _control_is_not_the_reference(labels: StudiedLabels) -> str | None:
    groups = labels.annotation.groups
    controls = [name for name in groups if CONTROL.fullmatch(name.strip())]
    if labels.annotation.options.reference is not None or not controls or groups[0] in controls:
        return None
    return (
        f"The reference is {groups[0]!r}, only because it comes first, though {controls[0]!r} looks like the control. "
        f"Every change is given against the reference. Pass reference={controls[0]!r}, or reference={groups[0]!r} "
        "to keep it."
    )


def _libraries_as_donors(labels: StudiedLabels) -> str | None:
    if (sample := labels.annotation.sample) is None:
        return None
    key = labels.annotation.options.sample_key
    advice = "Samples of one donor are not independent, and counting them as donors gives false calls."
    for name, donor in labels.columns_like(DONOR_COLUMN):
        table = labels.by_unit(donor)
        is_nested = not table.duplicated(["group", "sample"]).any()  # a pool of several donors is no part of one
        if name != key and is_nested and table.duplicated(["group", "value"]).any():
            return (
                f"`sample_key` {key!r} splits the donors of adata.obs[{name!r}] into several samples within a group. "
                f"{advice} Pass sample_key={name!r}."
            )
    stems = defaultdict(list)
    for group, code, _ in labels.by_unit(sample[labels.rows]).itertuples(index=False):
        if match := _LIBRARY.fullmatch(sample.categories[code]):
            stems[group, match[1]].append(match[0])
    if shared := [names for names in stems.values() if len(names) > 1]:
        return f"{listing(shared[0], 3)} in adata.obs[{key!r}] look like libraries of one donor. {advice} Name donors."
    return None


def _several_samples(labels: StudiedLabels) -> str | None:
    options = labels.annotation.options
    if options.sample_key is None or options.library_key is not None:
        return None
    for name, values in labels.columns_like(_SAMPLE):
        table = labels.by_unit(values)
        n_divided = table[table.duplicated(["group", "sample"])]["sample"].nunique()
        if n_divided and name not in (options.interaction, labels.splitby, *(options.covariates or [])):
            return (
                f"By adata.obs[{name!r}], {counted(n_divided, 'donor')} gave several samples within a group. The "
                f"differences between those count as spread between cells. Pass library_key={name!r}."
            )
    return None


def _reused_ids(labels: StudiedLabels) -> str | None:
    if (sample := labels.annotation.sample) is None or not (evidence := _of_two_people(labels, sample)):
        return None
    return (
        f"Donors with the same label in two groups are paired, but {evidence}. If the labels are reused for different "
        "people, make them unique, as by joining the group's name to each."
    )


def _of_two_people(labels: StudiedLabels, sample: pd.Categorical) -> str | None:
    for name, values in labels.columns_like(_FIXED):
        table = labels.by_unit(values).drop_duplicates(["group", "sample"], keep=False)
        n_values = (
            table.assign(value=values.categories.str.lower()[table["value"]]).groupby("sample")["value"].nunique()
        )
        if len(differing := n_values.index[n_values > 1]):
            return f"{name!r} differs between the groups for {listing(sample.categories[differing], 4)}"
    for name, values in labels.columns_like(_AGE):
        table = labels.by_unit(values)
        ages = (
            table.assign(age=numbers_in(values.categories)[table["value"]]).groupby(["sample", "group"])["age"].mean()
        )
        gaps = ages.groupby("sample").diff()
        if len(set(table["group"])) == 2 and gaps.max() > AGE_GAP and gaps.min() < -AGE_GAP:
            return f"by {name!r}, some are years older in one group, and some in the other"
    return None


def _mixed_cell_types(labels: StudiedLabels) -> str | None:
    options, mixed, split = labels.annotation.options, None, np.zeros(len(labels.rows), int)
    if labels.splitby is not None:
        if CELL_TYPE_COLUMN.fullmatch(labels.splitby) or _CLUSTERS.search(labels.splitby):
            return None
        split = labelled(labels.adata, labels.splitby, "splitby").codes[labels.rows]
    for name, values in labels.columns_like(CELL_TYPE_COLUMN):
        sizes = pd.DataFrame({"split": split, "type": values.codes}).query("split >= 0 and type >= 0").value_counts()
        is_one_type = sizes.groupby("split").max().sum() >= ONE_TYPE * sizes.sum()
        # A finer column may well divide the one type that was chosen.
        if (len(sizes) and is_one_type) or name in (options.groupby, *(options.covariates or [])):
            return None
        if len(sizes):
            mixed = mixed or (name, values.categories[sizes.index.get_level_values("type").unique()])
    if mixed is None:
        return None
    cells = "These cells" if labels.splitby is None else f"The cells of one {labels.splitby!r}"
    return (
        f"{cells} are of "
        f"{len(mixed[1]):,} types in adata.obs[{mixed[0]!r}] ({listing(mixed[1], 4)}). Genes that mark the same type "
        "then look linked, and a change in the mixture of types looks like rewiring. Choose one type with `mask_obs`, "
        "or scan each with `splitby`."
    )


# Each check, and the response to its finding.
CHECKS: tuple[tuple[Callable[[StudiedLabels], str | None], Callable[[Notes, str], None]], ...] = (
    (_numbers_as_groups, Notes.warn),
    (_text_gaps, Notes.warn),
    (_none_as_group, Notes.warn),
    (_stray_spaces, Notes.caution),
    (_capitals, Notes.warn),
    (_droplets_as_donors, Notes.caution),
    (_droplets_as_groups, Notes.warn),
    (_control_is_not_the_reference, Notes.warn),
    (_libraries_as_donors, Notes.warn),
    (_several_samples, Notes.caution),
    (_reused_ids, Notes.warn),
    (_mixed_cell_types, Notes.warn),
)
