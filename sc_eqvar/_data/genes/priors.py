"""Prior knowledge: which genes may be parents, and which edges are ruled out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arguments.edge_lists import as_edge_list
from ..._messages import Notes, listing
from ..._types import Array
from ..obs.cells import TooLittleDataError
from .names import GeneIndex, clean_names


@dataclass(frozen=True)
class Priors:
    """Genes go by the names that the result uses."""

    regulators: list[str] | None
    forbidden_edges: list[tuple[str, str]]

    @classmethod
    def of(cls, index: GeneIndex, regulators: Any, forbidden_edges: Any, notes: Notes) -> "Priors":
        parents = None if regulators is None else clean_names(regulators, "regulators")
        edges = as_edge_list(forbidden_edges)
        columns = {gene: index.find(gene) for gene in {*(parents or []), *(end for edge in edges for end in edge)}}
        names = {gene: index.names[column] for gene, column in columns.items() if column >= 0}
        if parents is not None:
            if not any(gene in names for gene in parents):
                raise ValueError(f"None of the `regulators` ({listing(parents, 4)}) is a gene of the data.")
            if unknown := [gene for gene in parents if gene not in names]:
                notes.decide(f"{len(unknown):,} of the `regulators` are not in the data: {listing(unknown, 4)}.")
            parents = sorted({names[gene] for gene in parents if gene in names})
        if unknown := sorted({end for edge in edges for end in edge} - set(names)):
            notes.warn(f"`forbidden_edges` names genes that are not in the data: {listing(unknown)}.")
        return cls(parents, sorted({(names[a], names[b]) for a, b in edges if a in names and b in names}))

    def forbidden(self, genes: Array) -> Array | None:
        """[parent, child]"""
        if self.regulators is None and not self.forbidden_edges:
            return None
        position = {gene: k for k, gene in enumerate(genes)}
        forbidden = np.zeros((len(genes), len(genes)), bool)
        if self.regulators is not None:
            allowed = set(self.regulators)
            forbidden[[gene not in allowed for gene in genes]] = True
        for source, target in self.forbidden_edges:
            if source in position and target in position:
                forbidden[position[source], position[target]] = True
        return forbidden

    def params(self) -> dict[str, Any]:
        return {"regulators": self.regulators, "forbidden_edges": [list(edge) for edge in self.forbidden_edges] or None}


def require_parents(forbidden: Array | None) -> None:
    if forbidden is not None and (forbidden | np.eye(len(forbidden), dtype=bool)).all():
        raise TooLittleDataError(
            "No edge is allowed: `regulators` and `forbidden_edges` rule out every edge among the genes kept. "
            "Add a regulator that is among them, or lower `min_detection`."
        )
