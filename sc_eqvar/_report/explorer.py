"""What the report's interactive network needs, as plain values."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.colors import to_hex

from .. import get
from .._store.records import Differences
from .._store.uns import has
from ..pl._differential_network import CHANGES
from ..pl._layout import arrange, boxes_of, size_for
from ..pl._style import Look, shown_name

LOWEST_CUTOFF, MAX_PAIRS, FONT = 0.1, 500, 8
TEST_COLUMNS = [
    "group",
    "reference",
    "change",
    "weight_reference",
    "weight_group",
    "ci_low",
    "ci_high",
    "pval_adj",
    "weight_scale",
]


def explorer_data(adata: AnnData, key: str) -> dict[str, Any] | None:
    """None where there is nothing to draw. Lengths are in points."""
    pairs: dict[frozenset[str], dict[str, Any]] = {}

    def entry(row: dict[str, Any]) -> dict[str, Any]:
        ends = [row["source"], row["target"]]
        return pairs.setdefault(frozenset(ends), {"ends": ends, "links": [], "tests": [], "donors": []})

    is_tested = has(adata, key, Differences)
    tests = get.differential_edges(adata, key=key) if is_tested else pd.DataFrame({"significant": []}, dtype=bool)
    for row in tests[tests["significant"]].head(MAX_PAIRS // 2).to_dict("records"):
        entry(row)
    links = get.edges(adata, cutoff=LOWEST_CUTOFF, directed=False, key=key).sort_values(
        "link_probability", ascending=False
    )
    for row in links.round(3).to_dict("records"):
        if len(pairs) < MAX_PAIRS or frozenset((row["source"], row["target"])) in pairs:
            entry(row)["links"].append(
                {
                    name: row[name]
                    for name in ("group", "source", "target", "link_probability", "direction_probability", "weight")
                }
            )
    if not pairs:
        return None
    if is_tested:
        donors = get.donor_weights(adata, key=key)
        for table, part, columns in (
            (tests, "tests", [*TEST_COLUMNS, "significant"]),
            (donors, "donors", ["group", "donor", "condition", "trait", "weight", "error"]),
        ):
            is_drawn = np.array([frozenset(ends) in pairs for ends in table[["source", "target"]].to_numpy()], bool)
            for row in table[is_drawn].head(40 * MAX_PAIRS).to_dict("records"):
                entry(row)[part].append({name: _plain(row[name]) for name in columns})

    graph = nx.DiGraph()
    graph.add_nodes_from(gene for pair in pairs.values() for gene in pair["ends"])
    # Placed for the links that are shown at first.
    graph.add_edges_from(
        pair["ends"] for pair in pairs.values() if not pair["links"] or pair["links"][0]["link_probability"] > 0.5
    )
    boxes = boxes_of([shown_name(gene) for gene in graph], FONT)
    layout, look = arrange(graph, boxes, size_for(boxes, None), "compact"), Look.of(adata, key, None, None, None)
    for pair in pairs.values():
        points = layout.path(*pair["ends"])
        pair["path"] = np.round(72 * points[np.linspace(0, len(points) - 1, 24).astype(int)], 1).tolist()
    runs = get.diagnostics(adata, key=key)
    return {
        "size": (72 * layout.size).tolist(),
        "groups": [
            {"name": name, "color": to_hex(look.mark(name)["color"]), "assumed": bool(runs["directions_assumed"][name])}
            for name in runs.index
        ],
        "changes": {name: style["color"] for name, style in CHANGES.items()},
        "genes": [
            {"name": gene, "label": shown_name(gene), "box": np.round(72 * np.append(centre, box), 1).tolist()}
            for gene, centre, box in zip(graph, layout.centres, boxes, strict=True)
        ],
        "pairs": list(pairs.values()),
        "isCut": len(pairs) >= MAX_PAIRS,
    }


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if not isinstance(value, float):
        return value
    return float(f"{value:.3g}") if np.isfinite(value) else None
