"""One finding, as it is put together."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._data.genes.spelling import symbol_of
from .._data.genes.technical import is_technical
from .._messages import listed

LEVEL, STATE, WIRING = "level", "state", "wiring"
OTHER_TYPE = "Doublets, ambient RNA, mislabelled cells or a subtype that resembles those can cause this."
TECHNICAL_GENES = "Those are technical genes, so this may say nothing about the biology."


class Call(NamedTuple):
    kind: str
    pval: float
    adjusted_in_table: float


@dataclass(eq=False)
class Finding:
    kind: str
    split: str
    group: str
    name: str
    direction: str
    pval: float  # of the thing that it names
    claim: str  # a sentence without its place, size or full stop
    size: str = ""  # with its interval
    top_genes: list[str] = field(default_factory=list)
    sets: list[str] = field(default_factory=list)  # all that it explains
    genes: set[str] = field(default_factory=set)  # all that it is about, but of a state none
    subject: str = ""  # what it measures, such as "the expression of X"
    score: str = ""  # the column of that among the donors' scores
    is_check: bool = False
    remarks: list[str] = field(default_factory=list)  # sentences that belong in its headline
    details: list[str] = field(default_factory=list)
    # The tests through which it can pass: its own, and those of the calls that it explains.
    calls: list[Call] = field(default_factory=list)
    pval_adj: float = 1.0

    @property
    def place(self) -> tuple[str, str]:
        return self.split, self.group

    def rests_on(self, genes: set[str]) -> bool:
        return 2 * len(genes.intersection(self.top_genes)) >= len(self.top_genes) > 0

    def name_genes(self) -> None:
        if self.top_genes:
            self.remarks.append(f"It rests most on {gene_list(self.top_genes)}.")
        self.check_for_technical_genes()

    def check_for_technical_genes(self) -> None:
        if self.rests_on(set(filter(is_technical, self.top_genes))):
            self.is_check = True
            self.remarks.append(TECHNICAL_GENES)


def gene_list(genes: list[str], limit: int = 5) -> str:
    return listed(list(map(symbol_of, genes)), limit)


def genes_in(text: str) -> list[str]:
    return list(filter(None, text.split(", ")))
