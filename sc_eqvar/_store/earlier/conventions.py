"""How the releases that wrote formats 1 to 3 read doubtful input. Their work is finished in the same way."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._data.conventions import Conventions
from ..._data.genes.names import GeneIndex
from ..._data.genes.spelling import bare_name
from ..._data.genes.technical import TECHNICAL
from ..._data.matrix.source import PEAKS_AND_SPIKE_INS, Source
from ..._data.obs.covariates import Covariate, covariate_by_type, read_covariate
from ..._data.obs.labels import DROPLETS, NO_DONOR, donors_of, not_one_donor, verbatim_labels, with_stray_spaces
from ..._data.options import Options
from ..._messages import Notes, listing
from ..._types import Array

FORMAT_3_CLASSES = TECHNICAL | {"mitochondrial": r"MT[-.].+|MTRNR2L\d+"}


def conventions_of(format_version: int, *, found_counts: bool = True) -> Conventions:
    """Counts are now found behind more matrices, but not for work that began without them."""
    conventions = {1: Format1Conventions, 2: Format2Conventions, 3: Format3Conventions}.get(
        format_version, Conventions
    )()
    if format_version == 3:
        conventions.finds_counts = found_counts
    return conventions


def note_doubtful_labels(adata: AnnData, options: Options, splitby: str | None, notes: Notes) -> None:
    """Name the labels that a new scan would read in another way."""
    if not isinstance(options.conventions, Format3Conventions):
        return
    names = filter(None, [options.groupby, options.sample_key, splitby])
    texts = {name: list(verbatim_labels(adata, name, name).categories) for name in names}
    doubtful = [text for of_column in texts.values() for text in with_stray_spaces(of_column)]
    doubtful *= isinstance(options.conventions, Format2Conventions)
    donors = [] if options.sample_key is None else options.conventions.donors(adata, options.sample_key).categories
    if doubtful := doubtful + not_one_donor(donors):
        notes.warn(
            f"This checkpoint was begun by an earlier release, which took {listing(doubtful, 4)} for a label of its "
            "own. It is finished in the same way. A new scan would not do that."
        )


def _any_label_as_donor(adata: AnnData, sample_key: str, words: str = "") -> pd.Categorical:
    return verbatim_labels(adata, sample_key, "sample_key", NO_DONOR)


def _covariate_as_typed(adata: AnnData, name: str) -> Covariate:
    if not (covariate := read_covariate(adata, name)).is_converted:
        return covariate
    reading = f"is read by its type, as when this work was begun. A new start would find that it {covariate.reading}"
    return Covariate(covariate_by_type(adata, name), reading, is_doubtful=True)


def _format_3_donors(adata: AnnData, sample_key: str, words: str = DROPLETS) -> pd.Categorical:
    return donors_of(adata, sample_key, words)


def _no_repeated_cells(adata: AnnData, group: pd.Categorical, sample: pd.Categorical | None) -> Array | None:
    return None


class _Format3Source(Source):
    """Fewer columns were known not to be genes, and unspliced counts were genes of their own."""

    not_a_gene, is_summed = PEAKS_AND_SPIKE_INS, False


def _with_all(classes: dict[str, str]) -> dict[str, str]:
    return classes | {"technical": "|".join(classes.values())}


class _Format3Index(GeneIndex):
    """There was no table of genes, and mitochondrial genes had to begin with MT."""

    classes, symbol_column = _with_all(FORMAT_3_CLASSES), None

    def _in_table(self, name: str) -> tuple[list[int], str]:
        return [], ""

    def _of_class(self, pattern: str) -> Array:
        return np.flatnonzero(
            [re.fullmatch(pattern, bare_name(name), re.IGNORECASE) is not None for name in self.names]
        )


class _Format2Index(_Format3Index):
    """Sex-chromosome genes were not among the technical ones."""

    classes = _Format3Index.classes | _with_all(
        {name: own for name, own in FORMAT_3_CLASSES.items() if name != "sex-chromosome"}
    )


class _Format1Index(_Format2Index):
    """Names were matched regardless of case, but by no other spelling."""

    @cached_property
    def _by_plain_key(self) -> dict[str, tuple[int, ...]]:
        return {}


class Format3Conventions(Conventions):
    donors = staticmethod(_format_3_donors)
    repeated_cells = staticmethod(_no_repeated_cells)
    gene_index = staticmethod(_Format3Index)
    source = staticmethod(_Format3Source.of)


class Format2Conventions(Format3Conventions):
    labels = staticmethod(verbatim_labels)
    donors = staticmethod(_any_label_as_donor)
    covariate = staticmethod(_covariate_as_typed)
    gene_index = staticmethod(_Format2Index)
    finds_counts = checks_depth_columns = rounds_up_median_counts = False


class Format1Conventions(Format2Conventions):
    gene_index = staticmethod(_Format1Index)
