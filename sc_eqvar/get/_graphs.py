"""Networks as graphs, with what the test says of them."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData

from .._arguments.checks import check_number
from .._arguments.labels import one_group
from .._networks.links import LEAST_PROBABILITY
from .._networks.verdicts import SIDES, link_evidence, link_graph, verdict_table
from .._store.records import Networks
from .._store.uns import NETWORKS_KEY, load, load_differences
from ..dag._internal import oriented_links
from ._comparison import described, modules, shared_edges
from ._differential import differential_edges, differential_genes
from ._edges import edge_table

GENE_COLUMNS = ["gene", "module", "n_links", "centrality", "betweenness"]
TEST_COLUMNS = ["pval_adj", "significant", "change"]


def graph(
    adata: AnnData,
    group: Any = None,
    *,
    cutoff: float = 0.5,
    best: bool = False,
    key: str = NETWORKS_KEY,
    directed: bool = True,
    known: Iterable[tuple[str, str]] | pd.DataFrame | None = None,
) -> nx.DiGraph:
    """A group's network, with every gene as a node and the columns of :func:`edges` on its edges.

    Its genes have their ``module`` and ``centrality``, and its edges ``module``, ``is_direct``, ``is_known`` and
    ``is_neighbour``. Where the group is in one comparison, that one's ``verdict`` is on the edges too, and after a test
    ``pval_adj``, ``significant`` and ``change``.

    Parameters
    ----------
    cutoff
        The probability that an edge must exceed. Such edges can form a cycle.
    best
        Give the highest-scoring DAG instead, which has no cycle, with its own weights.
    directed
        False gives every link, as the log and the plots count them, also those whose direction is in doubt.
    known
        As in :func:`shared_edges`.
    """
    networks = load(adata, key, Networks)
    check_number("cutoff", cutoff, 0, 1)
    k = one_group(networks.groups, group)
    name, probabilities = networks.groups[k], networks.edge_probabilities[k]
    chosen = probabilities > cutoff if directed else oriented_links(probabilities, cutoff)
    table = edge_table(networks, k, networks.best_adjacency[k] if best else chosen)
    if best:
        table["weight"] = pd.Series(networks.best_weights[k][networks.best_adjacency[k]])
    network = nx.DiGraph(group=name)
    for gene, position, variance in zip(networks.genes, networks.mean_positions[k], networks.variances[k], strict=True):
        network.add_node(gene, mean_position=float(position), variance=float(variance))
    _add_genes(network, modules(adata, cutoff=cutoff, key=key)[GENE_COLUMNS])
    ends = (pd.Index(networks.genes).get_indexer(table[end]) for end in ("source", "target"))
    table["is_direct"] = link_evidence(networks, None, k, *ends)["is_direct"].to_numpy()
    _add_links(network, described(table.drop(columns="group"), adata, networks, cutoff, known))

    differences = load_differences(adata, key)
    first = networks.groups[0] if differences is None else differences.params["reference"]
    others = [other for other in networks.groups if other != first and name in (first, other)]
    of_pairs = []
    if first in networks.groups and len(others) == 1:
        of_pairs.append(
            verdict_table(networks, differences, first, others[0], min(cutoff, LEAST_PROBABILITY))[
                ["source", "target", "verdict"]
            ]
        )
    if differences is not None:
        pairs = differential_edges(adata, key=key)
        is_own = pairs["group"] == name if first in networks.groups and name != first else pairs["group"].nunique() == 1
        of_pairs.append(
            pairs.loc[
                is_own & (pairs["source"].isin(table["source"]) | pairs["target"].isin(table["source"])),
                ["source", "target", *TEST_COLUMNS],
            ]
        )
    for row in (row for of_tests in of_pairs for row in of_tests.to_dict("records")):
        pair = row.pop("source"), row.pop("target")
        for edge in filter(lambda edge: network.has_edge(*edge), (pair, pair[::-1])):
            network.edges[edge].update(row)
    return network


def differential_graph(
    adata: AnnData,
    group: Any = None,
    *,
    cutoff: float = 0.5,
    key: str = NETWORKS_KEY,
    known: Iterable[tuple[str, str]] | pd.DataFrame | None = None,
) -> nx.Graph:
    """One comparison as an undirected graph, of the pairs that differ or that any group links above ``cutoff``.

    Its edges have the columns of :func:`shared_edges` and of :func:`differential_edges`, and its nodes those of
    :func:`modules` and :func:`differential_genes`. ``weight_reference`` and ``weight_group`` are the test's, and the
    networks' own are ``link_weight_reference`` and ``link_weight_group``. ``group`` is the first after the reference by
    default.
    """
    networks, pairs = load(adata, key, Networks), differential_edges(adata, group, key=key)
    reference, name = pairs.iloc[0][["reference", "group"]]
    network, linked = nx.Graph(reference=reference, group=name), link_graph(networks, cutoff)
    _add_genes(network, differential_genes(adata, name, key=key).drop(columns="group"))
    network.add_nodes_from(networks.genes)
    if reference in networks.groups:
        links = shared_edges(adata, name, reference=reference, cutoff=cutoff, key=key, known=known)
        _add_genes(network, modules(adata, name, reference=reference, cutoff=cutoff, key=key))
        links = links.rename(columns={f"weight_{side}": f"link_weight_{side}" for side in SIDES})
    else:  # along a trait
        links = described(nx.to_pandas_edgelist(linked), adata, networks, cutoff, known)
        _add_genes(network, modules(adata, cutoff=cutoff, key=key)[GENE_COLUMNS])
    _add_links(network, links.drop(columns=list(SIDES), errors="ignore"))
    pairs = pairs[pairs["group"] == name].drop(columns=list(SIDES))
    is_linked = np.array([linked.has_edge(*ends) for ends in zip(pairs["source"], pairs["target"], strict=True)], bool)
    _add_links(network, pairs[pairs["significant"] | is_linked])
    return network


def _add_genes(network: nx.Graph, table: pd.DataFrame) -> None:
    for row in table.to_dict("records"):
        network.add_node(row.pop("gene"), **_present(row))


def _add_links(network: nx.Graph, table: pd.DataFrame) -> None:
    for row in table.to_dict("records"):
        network.add_edge(row.pop("source"), row.pop("target"), **_present(row))


def _present(row: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in row.items() if pd.notna(value)}
