"""Gene sets in memory: one plain form for all that users pass."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from .._messages import listing
from .labels import as_list, label

# Headers, by preference, without case or punctuation.
GENE_HEADERS = (
    *("targetgenesymbol", "genesymbol", "genesymbols", "symbol", "symbols", "hgncsymbol", "mgisymbol"),
    *("gene", "genes", "genename", "genenames", "target", "targets", "targetgene", "targetgenes"),
    *("member", "members", "feature", "geneid", "entrez", "entrezid", "entrezgene"),
    *("ensembl", "ensemblid", "ensemblgeneid", "names", "coreenrichment", "leadgenes", "leadingedge"),
)
# In Enrichr's results a `Gene_set` is a library, and a `Term` a set.
SET_HEADERS = (
    *("term", "geneset", "genesetname", "gsname", "set", "setname", "pathway", "pathwayname", "signature"),
    *("module", "regulon", "sourcegenesymbol", "tf", "source", "regulator", "cluster", "group", "celltype"),
)
WEIGHT_HEADERS = ("weight", "mor", "modeofregulation", "sign")  # as CollecTRI, DoRothEA and PROGENy have them
_NOT_ZERO = r"[\d.,]*[1-9][\d.,]*(e[-+]?\d+)?"
# As people and spreadsheets write a negative number, or as TRRUST and its like name the mode.
_NEGATIVE = re.compile(
    rf"[-\u2212\u2013]({_NOT_ZERO})?|{_NOT_ZERO}-|\({_NOT_ZERO}\)|(repress|inhibit|down)[a-z-]*", re.IGNORECASE
)
_INVISIBLE = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2011": "-", "\u200b": None, "\xad": None, "\ufeff": None})


class Repressed(str):
    """A gene with a negative weight in its set. It is its name in every other way, so a set stays a list of names."""

    __slots__ = ()


def sign_of(gene: str) -> int:
    return -1 if isinstance(gene, Repressed) else 1


def named_like(gene: Any, name: str) -> str:
    """Another name, with this gene's sign."""
    return Repressed(name) if isinstance(gene, Repressed) else name


def weighted(gene: Any, weight: Any) -> Any:
    return Repressed(label(gene)) if _NEGATIVE.fullmatch(label(weight).strip()) else gene


def find_header(headers: Sequence[Any], known: Sequence[str]) -> int | None:
    plain = [re.sub(r"[^a-z0-9]", "", label(header).lower()) for header in headers]
    return next((plain.index(name) for name in known if name in plain), None)


def _tidy(text: Any) -> str:
    """Without the invisible characters that come with text copied from a web page or a PDF."""
    text = label(text)
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def from_pairs(pairs: Iterable[tuple[Any, Any]]) -> dict[str, list[str]]:
    """From (set, gene) pairs, without blanks, stray spaces or repeats."""
    sets: dict[str, dict[str, None]] = {}
    for name, gene in pairs:
        if name := _tidy(name):
            sets.setdefault(name, {})[named_like(gene, _tidy(gene))] = None
    return {name: [gene for gene in genes if gene] for name, genes in sets.items()}


def as_gene_sets(given: Any) -> dict[str, list[str]]:
    if isinstance(given, pd.DataFrame):
        name, gene = (find_header(list(given.columns), known) for known in (SET_HEADERS, GENE_HEADERS))
        if name is None or gene is None:
            raise ValueError(
                "A table of gene sets needs the columns 'source' (the set) and 'target' (the gene), but this "
                f"one has {listing(given.columns)}. Rename them."
            )
        genes, weight = given.iloc[:, gene], find_header(list(given.columns), WEIGHT_HEADERS)
        genes = genes if weight is None else list(map(weighted, genes, given.iloc[:, weight]))
        sets = from_pairs(zip(given.iloc[:, name], genes, strict=True))
    elif isinstance(given, Mapping):
        sets = from_pairs((name, gene) for name, genes in given.items() for gene in [*_in_order(genes), ""])
    else:
        raise ValueError(
            f"Gene sets must be a dict of lists or a source/target table, not a {type(given).__name__}. "
            "Take sc_eqvar.datasets.gene_sets('hallmark'), read a file with sc_eqvar.io.read_gene_sets, or pass one "
            "list as {'name': genes}."
        )
    if not sets:
        raise ValueError("There are no gene sets. Give at least one.")
    return sets


def _in_order(genes: Any) -> list[Any]:
    if isinstance(genes, Mapping):  # of weights
        return [weighted(*entry) for entry in genes.items()]
    return sorted(genes, key=label) if isinstance(genes, set | frozenset) else as_list(genes)
