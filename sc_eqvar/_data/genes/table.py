"""The table of human and mouse genes that ships with the package. It is read when a name first needs it."""

import gzip
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

PATH = Path(__file__).parents[2] / "datasets" / "genes" / "genes.tsv.gz"
TABLE_CREDIT = "Gene names were matched with the tables of HGNC (Seal et al. 2023) and MGI (Baldarelli et al. 2024)."


class Gene(NamedTuple):
    species: str
    symbol: str
    ensembl: str
    previous: str  # symbols, joined by bars. None is ambiguous
    orthologues: str  # the symbols of a human gene's mouse ones, joined by bars

    @property
    def names(self) -> list[str]:
        return list(filter(None, [self.symbol, self.ensembl, *self.previous.split("|")]))


class GeneTable:
    def __init__(self, lines: list[str]) -> None:
        # Rows stay text until they are asked for. Capitals tell the species apart, so names keep theirs.
        self._rows: dict[str, str] = {}
        self._humans_of: dict[str, list[str]] = defaultdict(list)
        for line in reversed(lines):  # a human gene wins where both species have the very same name
            _, symbol, ensembl, previous, orthologues = line.split("\t")
            self._rows[symbol] = self._rows[ensembl] = line
            for name in previous.split("|") if previous else ():
                self._rows.setdefault(name, line)
            for name in orthologues.split("|") if orthologues else ():
                self._humans_of[name].append(symbol)
        self._rows.pop("", None)

    def gene(self, name: str) -> Gene | None:
        """By its symbol, a previous one, or its Ensembl ID without a version."""
        return Gene(*line.split("\t")) if (line := self._rows.get(name)) else None

    def orthologues(self, gene: Gene) -> list[Gene]:
        symbols = (
            gene.orthologues.split("|") if gene.species == "human" else sorted(self._humans_of.get(gene.symbol, []))
        )
        return [other for other in map(self.gene, symbols) if other is not None and other.species != gene.species]


@cache
def gene_table() -> GeneTable:
    return GeneTable(gzip.decompress(PATH.read_bytes()).decode().splitlines()[1:])
