"""Other names of one gene: what tools add to a name, and what it was called before."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._arguments.gene_sets import find_header
from ..._arguments.labels import label
from ..._messages import listing
from .table import gene_table

_GENOME = re.compile(r"^(GRC[hmz]\d+[\w.-]*?|hg\d\d|mm\d\d?)(_+|-{1,4}(?=\w{3}))", re.IGNORECASE)
_ENSEMBL_ID = re.compile(r"[_|:.-]?(ENS[A-Z]*G\d{11})(?:\.\d+)?(?:_PAR_Y)?[_|:-]?", re.IGNORECASE)
SYMBOL_HEADERS = ("symbol", "approvedsymbol", "genesymbol")
# By falling authority. NCBI's own symbol is not always the approved one: its ND1 is MT-ND1.
ALIAS_HEADERS = (
    ("symbolfromnomenclatureauthority",),
    ("prevsymbol", "previoussymbols", "previoussymbol"),
    ("aliassymbol", "aliassymbols", "alias", "synonyms"),
)
NO_NAME = "-"  # NCBI's empty cell
# NCBI's file for one species has a few genes of its subspecies, such as Neanderthals' mitochondrial ones.
SMALLEST_SPECIES_SHARE = 0.9


def bare_name(name: str) -> str:
    """Without a genome's prefix or an Ensembl ID beside it. An ID alone loses only its version."""
    name = _GENOME.sub("", name)
    found = _ENSEMBL_ID.search(name)
    return name if found is None else _ENSEMBL_ID.sub("", name) or found[1]


def symbol_of(name: str) -> str:
    """As `bare_name`, with the symbol for an Ensembl ID of a human or mouse gene."""
    name = name if name.isalnum() and "ENS" not in name else bare_name(name)
    gene = gene_table().gene(name) if _ENSEMBL_ID.fullmatch(name) else None
    return name if gene is None else gene.symbol


def exact_keys(name: str) -> set[str]:
    """As `plain_keys`, but with the capitals, which tell a human gene from a mouse's."""
    if name.isalnum() and "ENS" not in name:
        return {name}
    return {text.replace("-", ".") for text in (bare_name(name), *_ENSEMBL_ID.findall(name))}


def plain_keys(name: str) -> set[str]:
    """What two spellings of one gene have in common. R turns hyphens into dots."""
    return {key.casefold() for key in exact_keys(name.upper() if "ens" in name else name)}


def synonyms(aliases: Any) -> dict[str, list[str]]:
    """For each name in lower case, all names of its gene. Names that two genes have had are left out."""
    if aliases is None:
        return {}
    if isinstance(aliases, Mapping):
        aliases = pd.DataFrame({"symbol": list(aliases.values()), "alias": list(aliases)})
    headers = list(aliases.columns) if isinstance(aliases, pd.DataFrame) else []
    symbol, others = find_header(headers, SYMBOL_HEADERS), [find_header(headers, own) for own in ALIAS_HEADERS]
    if symbol is None or all(position is None for position in others):
        raise ValueError(
            "`gene_aliases` must be a dict, or a table with the column 'symbol' and one of 'prev_symbol' and "
            f"'alias_symbol', as HGNC's is, or 'Symbol' and 'Synonyms', as NCBI's. Its columns are {listing(headers)}."
        )
    if (taxon := find_header(headers, ("taxid",))) is not None:
        _check_one_species(aliases.iloc[:, taxon])
    symbols = [label(name).strip().casefold() for name in aliases.iloc[:, symbol]]
    meaning: dict[str, set[str]] = {name: {name} for name in symbols if name}
    for position in (position for position in others if position is not None):
        found = defaultdict(set)
        for own, cell in zip(symbols, aliases.iloc[:, position], strict=True):
            for name in set(re.findall(r"[^\s,;|]+", label(cell).casefold())) - {NO_NAME}:
                found[name].add(own)
        meaning = found | meaning
    names = defaultdict(list)
    for name, (own, *rest) in meaning.items():
        if not rest:
            names[own].append(name)
    return {name: own for own in names.values() for name in own}


def _check_one_species(taxa: pd.Series) -> None:
    """One species' old name for a gene can be another's name for a different gene."""
    shares = taxa.value_counts(normalize=True)
    if len(shares) > 1 and shares.iloc[0] < SMALLEST_SPECIES_SHARE:
        raise ValueError(
            f"`gene_aliases` mixes the species {listing(shares.index, 4)}. Keep the rows of one, or use NCBI's file "
            "for it, such as Homo_sapiens.gene_info.gz."
        )
