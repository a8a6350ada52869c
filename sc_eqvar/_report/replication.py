"""The part of a report on a second cohort."""

from functools import partial

from anndata import AnnData

from .. import get, pl
from .._arguments.set_names import readable
from .._replication.table import replication_sentences
from .._store.records import Replication
from .._store.uns import load
from .page import Page

CAPTION = "Lines are 95% intervals in the second cohort. What was not found is ruled out only as far as they say."


def replication_findings(adata: AnnData, key: str) -> list[str]:
    result = load(adata, key, Replication)
    return [
        f"In a second cohort: {text[0].lower()}{text[1:]}"
        for text in replication_sentences(result.table, result.params["fdr"])
    ]


def add_replication(page: Page, adata: AnnData, key: str, name: str) -> None:
    """`name` is that of its files."""
    page.items(replication_findings(adata, key), "findings")
    page.save(table := get.replication(adata, key=key), name)
    if len(table):
        page.figure(partial(pl.replication, adata, key=key), name, CAPTION)
        shown = table.assign(name=table["name"].map(readable)).drop(columns=["source", "target", "pval"])
        page.table(
            shown[[column for column in shown if shown[column].nunique() > 1 or column in ("name", "status")]], name
        )
