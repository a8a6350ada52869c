"""Lists of edges, as users pass them."""

from typing import Any

import pandas as pd

from .gene_sets import find_header
from .labels import label

# Of tables of regulators, and then of STRING's and BioGRID's.
SOURCE_HEADERS = (
    *("sourcegenesymbol", "source", "from", "parent", "tf", "regulator", "regulatorygene", "sourcegene"),
    *("preferrednamea", "node1", "genea", "gene1", "officialsymbolinteractora", "protein1"),
)
TARGET_HEADERS = (
    *("targetgenesymbol", "target", "to", "child", "targetgene", "targets", "gene"),
    *("preferrednameb", "node2", "geneb", "gene2", "officialsymbolinteractorb", "protein2"),
)


def as_edge_list(edges: Any, argument: str = "forbidden_edges") -> list[tuple[str, str]]:
    if edges is None:
        return []
    try:
        if isinstance(edges, pd.DataFrame):
            edges = edges.iloc[:, _ends(list(edges.columns))].to_numpy()
        if not any(isinstance(edge, str) for edge in edges):
            return [(label(source).strip(), label(target).strip()) for source, target in edges]
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"`{argument}` must be pairs of genes, such as [('STAT1', 'IRF1')], or a table with the columns "
        "'source' and 'target'."
    )


def _ends(headers: list[Any]) -> list[int]:
    """The columns of sources and targets. Positions count only among two columns whose headers do not say."""
    source, target = find_header(headers, SOURCE_HEADERS), find_header(headers, TARGET_HEADERS)
    if source is not None and target is not None:
        return [source, target]
    if len(headers) != 2:
        raise ValueError
    return [1, 0] if source == 1 or target == 0 else [0, 1]
