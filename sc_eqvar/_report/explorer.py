"""What the report's interactive network needs, as plain values. It has the marks of `pl.shared_edges`."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import matplotlib.colors
import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData

from .. import get
from .._messages import listed
from .._networks.links import CONFIRMING_Z, LINKED
from .._networks.verdicts import BOTH, DIFFERS, UNDECIDED, link_evidence
from .._store.records import Differences, Networks
from .._store.uns import has, load, load_differences
from ..pl._canvas import Arrowheads
from ..pl._layout import arrange, boxes_of, size_for
from ..pl._shared_edges import LINES, mark_of, marked_links
from ..pl._style import GREEN, Look, shown_name

LOWEST_CUTOFF, MAX_PAIRS, MAX_DONOR_ROWS, FONT = 0.1, 500, 20_000, 8
Pair = frozenset[str]
BY_THE_SCAN = "called by the scan, with states left in", {"color": GREEN, "linewidth": 1.2}
THINNED = "The test thins the counts to a common depth and level, so its slopes are smaller than the weights above."


def explorer_data(adata: AnnData, key: str, scan_calls: Collection[Pair] = ()) -> dict[str, Any] | None:
    """None where there is nothing to draw.

    Lengths are in points. `scan_calls` are pairs that a scan's own test called.
    """
    networks, look = load(adata, key, Networks), Look.of(adata, key, None, None, None)
    evidence: dict[Pair, dict[str, list[Any]]] = defaultdict(lambda: {"lines": [], "tests": []})
    views = [*_comparisons(adata, key, networks, look), *_groups(adata, key, networks)]
    for pair in (pair for pair in scan_calls if pair <= set(networks.genes)):
        evidence[pair]["lines"].append("The scan's test of pairs, which leaves the cell states in, called this pair.")
        if not any(mark["pair"] == pair and mark["differs"] for mark in views[0]["marks"]):
            shown = [mark for mark in views[0]["marks"] if mark["pair"] == pair and mark["probability"] > LINKED]
            views[0]["marks"] = [mark for mark in views[0]["marks"] if mark["pair"] != pair]
            views[0]["marks"] += (
                [shown[0] | {"differs": True}] if shown else [_mark(pair, 0, *BY_THE_SCAN, differs=True)]
            )
    marks = sorted(
        (mark for view in views for mark in view["marks"]), key=lambda mark: (not mark["differs"], -mark["probability"])
    )
    pairs = list(dict.fromkeys(mark["pair"] for mark in marks))
    if not (number := {pair: k for k, pair in enumerate(pairs[:MAX_PAIRS])}):
        return None
    _add_weights(adata, key, networks, number, evidence)
    if has(adata, key, Differences):
        _add_tests(adata, key, number, evidence)

    # Genes are placed for the links that are shown at first.
    graph, modules = nx.DiGraph(), get.modules(adata, key=key).set_index("gene")
    graph.add_nodes_from(gene for pair in number for gene in sorted(pair))
    graph.add_edges_from(
        sorted(mark["pair"])
        for mark in marks
        if mark["pair"] in number and (mark["differs"] or mark["probability"] > LINKED)
    )
    nx.set_node_attributes(graph, modules["module"].to_dict(), "module")
    boxes = boxes_of([shown_name(gene) for gene in graph], FONT)
    layout = arrange(graph, boxes, size_for(boxes, None), "compact")
    for view in views:
        view["marks"] = [mark | {"pair": number[mark["pair"]]} for mark in view["marks"] if mark["pair"] in number]
    paths = (layout.path(*sorted(pair)) for pair in number)
    return {
        "size": (72 * layout.size).tolist(),
        "colors": [[name, matplotlib.colors.to_hex(look.mark(name)["color"])] for name in networks.groups],
        "views": views,
        "genes": [
            _gene(gene, networks, modules) | {"box": np.round(72 * np.append(centre, box), 1).tolist()}
            for gene, centre, box in zip(graph, layout.centres, boxes, strict=True)
        ],
        "pairs": [
            {
                "ends": sorted(pair),
                "path": np.round(72 * path[np.linspace(0, len(path) - 1, 24).astype(int)], 1).tolist(),
            }
            | evidence[pair]
            for pair, path in zip(number, paths, strict=True)
        ],
        "isCut": len(pairs) > MAX_PAIRS,
    }


def _mark(pair: Pair, probability: float, text: str, style: dict[str, Any], **more: Any) -> dict[str, Any]:
    line = {"color": matplotlib.colors.to_hex(style["color"]), "width": style["linewidth"], "isHalo": "alpha" in style}
    return {"pair": pair, "probability": round(float(probability), 4), "text": text, "differs": False} | line | more


def _comparisons(adata: AnnData, key: str, networks: Networks, look: Look) -> Iterator[dict[str, Any]]:
    """A view of each group against the reference, or of the trend along a trait."""
    differences = load_differences(adata, key)
    first = networks.groups[0] if differences is None else differences.params["reference"]
    if first not in networks.groups:
        calls = get.differential_edges(adata, significant_only=True, key=key)
        marks = [
            _mark(frozenset((call.source, call.target)), 0, *mark_of(look, call), differs=True)
            for call in calls.assign(verdict=DIFFERS).itertuples()
        ]
        yield from [{"name": f"changes with {first.removeprefix('low ')}", "marks": marks}] * bool(marks)
        return
    for group in (name for name in networks.groups if name != first):
        links = marked_links(get.shared_edges(adata, group, reference=first, cutoff=LOWEST_CUTOFF, key=key), networks)
        marks = []
        for link in links.itertuples():
            probability = max(link.link_probability_reference, link.link_probability_group)
            signs = {"differs": link.verdict == DIFFERS, "isNegative": link.weight < 0}
            marks.append(_mark(frozenset((link.source, link.target)), probability, *mark_of(look, link), **signs))
        yield {"name": f"{group} against {first}", "marks": marks}


def _groups(adata: AnnData, key: str, networks: Networks) -> Iterator[dict[str, Any]]:
    """A view of each group's own links."""
    for name in networks.groups:
        heads, marks = Arrowheads.of(networks, [name], None), []
        for edge in get.edges(adata, name, cutoff=LOWEST_CUTOFF, directed=False, key=key).itertuples():
            is_pale = networks.is_joint and not edge.confirmed
            text, style = (
                (f"not confirmed in {name}", LINES[UNDECIDED]) if is_pale else (f"link in {name}", LINES[BOTH])
            )
            head = heads.style(edge.direction_probability)
            arrow = {
                "head": edge.target if head["heads"] else None,
                "isHollow": bool(head["hollow"]),
                "isNegative": edge.weight < 0,
            }
            marks.append(_mark(frozenset((edge.source, edge.target)), edge.link_probability, text, style, **arrow))
        yield {"name": f"{name} alone" if len(networks.groups) > 1 else name, "marks": marks}


def _add_weights(
    adata: AnnData, key: str, networks: Networks, pairs: Collection[Pair], evidence: dict[Pair, Any]
) -> None:
    one, other = np.array([[networks.genes.index(gene) for gene in sorted(pair)] for pair in pairs]).T
    forward, differences = networks.edge_probabilities.sum(axis=0), load_differences(adata, key)
    if networks.is_joint:  # said once, since it is no evidence of the link in any one group
        for pair, probability in zip(pairs, networks.link_probabilities[:, one, other].max(axis=0), strict=True):
            evidence[pair]["lines"].append(f"The link's probability in the groups' joint network is {probability:.2f}.")
    for k, name in enumerate(networks.groups):
        # The evidence is stored for the direction that some group has.
        ahead, back = (link_evidence(networks, differences, k, *ends) for ends in ((one, other), (other, one)))
        is_ahead = np.where(
            ahead["weight"].notna() == back["weight"].notna(),
            forward[one, other] >= forward[other, one],
            ahead["weight"].notna(),
        )
        rows = ahead.where(pd.Series(is_ahead), back, axis=0)
        for pair, row, first, second in zip(pairs, rows.itertuples(), one, other, strict=True):
            probability = networks.link_probabilities[k, first, second]
            parts = [] if networks.is_joint else [f"link probability {probability:.2f}"]
            if not networks.expressed[k, [first, second]].all():
                parts = ["a gene is off"]
            elif np.isfinite(row.error):
                low, high = row.weight - CONFIRMING_Z * row.error, row.weight + CONFIRMING_Z * row.error
                parts.append(f"weight {row.weight:.2f} (95% interval {low:.2f} to {high:.2f})")
                if row.n_donors:
                    n_agreeing = row.n_donors_positive if row.weight > 0 else row.n_donors - row.n_donors_positive
                    parts.append(f"with that sign in {n_agreeing:.0f} of {row.n_donors:.0f} donors")
            elif np.isfinite(row.weight):
                parts.append(f"weight {row.weight:.2f}")
            if parts:
                evidence[pair]["lines"].append(f"{name}: {', '.join(parts)}.")


def _add_tests(adata: AnnData, key: str, pairs: Collection[Pair], evidence: dict[Pair, Any]) -> None:
    def of_pairs(table: pd.DataFrame) -> pd.DataFrame:
        return table[np.array([frozenset(ends) in pairs for ends in table[["source", "target"]].to_numpy()], bool)]

    donors, of_donors = of_pairs(get.donor_weights(adata, key=key)).head(MAX_DONOR_ROWS), defaultdict(list)
    for row in donors.rename(columns={"weight": "value"}).dropna(subset=["value", "error"]).itertuples():
        numbers = {
            name: None if np.isnan(value := getattr(row, name)) else float(f"{value:.3g}")
            for name in ("trait", "value", "error")
        }
        of_donors[row.group, row.source, row.target].append({"donor": row.donor, "condition": row.condition} | numbers)
    for test in of_pairs(get.differential_edges(adata, key=key)).itertuples():
        slopes = (
            f"Slopes as tested: {test.weight_reference:.2g} in {test.reference} and {test.weight_group:.2g} in "
            f"{test.group}. "
            f"The 95% interval of their difference is {test.ci_low:.2g} to {test.ci_high:.2g}."
        )
        evidence[frozenset((test.source, test.target))]["tests"].append(
            {
                "title": f"{test.group} against {test.reference}: {test.change}, adjusted p = {test.pval_adj:.2g}.",
                "text": slopes + f" {THINNED}" * (test.weight_scale == "thinned log"),
                "donors": of_donors[test.group, test.source, test.target],
            }
        )


def _gene(gene: str, networks: Networks, modules: pd.DataFrame) -> dict[str, Any]:
    off_in = [
        name
        for name, is_on in zip(networks.groups, networks.expressed[:, networks.genes.index(gene)], strict=True)
        if not is_on
    ]
    text, module = "It is in no module, since it has no link with a probability above 0.5.", None
    if gene in modules.index:
        module = int(modules["module"][gene])
        members = [shown_name(other) for other in modules.index[modules["module"] == module] if other != gene]
        text = f"It is in module {module}" + (f", with {listed(members, 12)}." if members else ".")
    return {
        "name": gene,
        "label": shown_name(gene),
        "module": module,
        "isOff": bool(off_in),
        "text": text + f" It is off in {listed(off_in)}." * bool(off_in),
    }
