"""How the releases that wrote formats 1 and 2 read doubtful input. Their work is finished in the same way."""

from functools import cached_property
from typing import Any

import pandas as pd
from anndata import AnnData

from ..._data.conventions import Conventions
from ..._data.genes.names import GeneIndex
from ..._data.genes.technical import TECHNICAL, exclusion_list
from ..._data.matrix.source import Source
from ..._data.obs.covariates import Covariate, covariate_by_type, read_covariate
from ..._data.obs.labels import NO_DONOR, not_one_donor, verbatim_labels, with_stray_spaces
from ..._data.options import Options
from ..._messages import Notes, listing


def conventions_of(format_version: int) -> Conventions:
    return {1: Format1Conventions, 2: Format2Conventions}.get(format_version, Conventions)()


def note_doubtful_labels(adata: AnnData, options: Options, splitby: str | None, notes: Notes) -> None:
    """Name the labels that a new scan would read in another way."""
    if not isinstance(options.conventions, Format2Conventions):
        return
    names = filter(None, [options.groupby, options.sample_key, splitby])
    texts = {name: list(verbatim_labels(adata, name, name).categories) for name in names}
    doubtful = [text for of_column in texts.values() for text in with_stray_spaces(of_column)]
    if doubtful := doubtful + not_one_donor(texts.get(options.sample_key or "", [])):
        notes.warn(
            f"This checkpoint was begun by an earlier release, which took {listing(doubtful, 4)} for a label of its "
            "own. It is finished in the same way. A new scan would not do that."
        )


def _any_label_as_donor(adata: AnnData, sample_key: str) -> pd.Categorical:
    return verbatim_labels(adata, sample_key, "sample_key", NO_DONOR)


def _covariate_as_typed(adata: AnnData, name: str) -> Covariate:
    if not (covariate := read_covariate(adata, name)).is_converted:
        return covariate
    reading = f"is read by its type, as when this work was begun. A new start would find that it {covariate.reading}"
    return Covariate(covariate_by_type(adata, name), reading, is_doubtful=True)


class _Format2Index(GeneIndex):
    """Sex-chromosome genes were not among the technical ones."""

    def __init__(
        self, source: Source, gene_symbols: str | None, aliases: Any = None, exclude_genes: Any = None
    ) -> None:
        classes, names = [name for name in TECHNICAL if name != "sex-chromosome"], exclusion_list(exclude_genes) or []
        excluded = [one for name in names for one in (classes if name == "technical" else [name])]
        super().__init__(source, gene_symbols, aliases, excluded)


class _Format1Index(_Format2Index):
    """Names were matched regardless of case, but by no other spelling."""

    @cached_property
    def _by_plain_key(self) -> dict[str, tuple[int, ...]]:
        return {}


class Format2Conventions(Conventions):
    labels = staticmethod(verbatim_labels)
    donors = staticmethod(_any_label_as_donor)
    covariate = staticmethod(_covariate_as_typed)
    gene_index = staticmethod(_Format2Index)
    finds_counts = checks_depth_columns = rounds_up_median_counts = False


class Format1Conventions(Format2Conventions):
    gene_index = staticmethod(_Format1Index)
