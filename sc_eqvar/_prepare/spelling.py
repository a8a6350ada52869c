"""Other names of one gene: what tools add to a name, and what it was called before."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._arguments.gene_sets import find_header
from .._arguments.labels import label
from .._messages import listing

_GENOME = re.compile(r"^(GRC[hmz]\d+[\w.-]*?|hg\d\d|mm\d\d?)(_+|-{1,4}(?=\w{3}))", re.IGNORECASE)
_ENSEMBL_ID = re.compile(r"[_|:.-]?(ENS[A-Z]*G\d{11})(?:\.\d+)?(?:_PAR_Y)?[_|:-]?", re.IGNORECASE)
SYMBOL_HEADERS = ("symbol", "approvedsymbol", "genesymbol")
# By falling authority.
ALIAS_HEADERS = (
    ("prevsymbol", "previoussymbols", "previoussymbol"),
    ("aliassymbol", "aliassymbols", "alias", "synonyms"),
)


def bare_name(name: str) -> str:
    """Without a genome's prefix or an Ensembl ID beside it. An ID alone loses only its version."""
    name = _GENOME.sub("", name)
    found = _ENSEMBL_ID.search(name)
    return name if found is None else _ENSEMBL_ID.sub("", name) or found[1]


def plain_keys(name: str) -> set[str]:
    """What two spellings of one gene have in common. R turns hyphens into dots."""
    return {text.casefold().replace("-", ".") for text in (bare_name(name), *_ENSEMBL_ID.findall(name))}


def synonyms(aliases: Any) -> dict[str, list[str]]:
    """For each name in lower case, all names of its gene. Names that two genes have had are left out."""
    if aliases is None:
        return {}
    if isinstance(aliases, Mapping):
        aliases = pd.DataFrame({"symbol": list(aliases.values()), "alias": list(aliases)})
    headers = list(aliases.columns) if isinstance(aliases, pd.DataFrame) else []
    symbol, others = find_header(headers, SYMBOL_HEADERS), [find_header(headers, own) for own in ALIAS_HEADERS]
    if symbol is None or others == [None, None]:
        raise ValueError(
            "`gene_aliases` must be a dict, or a table with the column 'symbol' and one of 'prev_symbol' and "
            f"'alias_symbol', as HGNC's is. Its columns are {listing(headers)}."
        )
    symbols = [label(name).strip().casefold() for name in aliases.iloc[:, symbol]]
    meaning: dict[str, set[str]] = {name: {name} for name in symbols if name}
    for position in (position for position in others if position is not None):
        found = defaultdict(set)
        for own, cell in zip(symbols, aliases.iloc[:, position], strict=True):
            for name in re.findall(r"[^\s,;|]+", label(cell).casefold()):
                found[name].add(own)
        meaning = found | meaning
    names = defaultdict(list)
    for name, (own, *rest) in meaning.items():
        if not rest:
            names[own].append(name)
    return {name: own for own in names.values() for name in own}
