"""Networks as graphs, with what the test says of them."""

from typing import Any

import networkx as nx
import pandas as pd
from anndata import AnnData

from .._arguments.checks import check_number
from .._arguments.labels import one_group
from .._store.records import Differences, Networks
from .._store.uns import NETWORKS_KEY, has, load
from ._differential import differential_edges, differential_genes
from ._edges import edge_table, edges

TEST_COLUMNS = ["pval_adj", "significant", "change"]


def graph(
    adata: AnnData, group: Any = None, *, cutoff: float = 0.5, best: bool = False, key: str = NETWORKS_KEY
) -> nx.DiGraph:
    """A group's network, with every gene as a node and the columns of :func:`edges` on its edges.

    Where one comparison was tested, its ``pval_adj``, ``significant`` and ``change`` are on the edges too.

    Parameters
    ----------
    cutoff
        The probability that an edge must exceed. Such edges can form a cycle.
    best
        Give the highest-scoring DAG instead, which has no cycle, with its own weights.
    """
    networks = load(adata, key, Networks)
    check_number("cutoff", cutoff, 0, 1)
    k = one_group(networks.groups, group)
    table = edge_table(networks, k, networks.best_adjacency[k] if best else networks.edge_probabilities[k] > cutoff)
    if best:
        table["weight"] = pd.Series(networks.best_weights[k][networks.best_adjacency[k]])
    network = nx.DiGraph(group=networks.groups[k])
    for gene, position, variance in zip(networks.genes, networks.mean_positions[k], networks.variances[k], strict=True):
        network.add_node(gene, mean_position=float(position), variance=float(variance))
    for row in table.drop(columns="group").to_dict("records"):
        network.add_edge(row.pop("source"), row.pop("target"), **row)
    if has(adata, key, Differences):
        pairs = differential_edges(adata, key=key)
        pairs = pairs if pairs["group"].nunique() == 1 else pairs[pairs["group"] == networks.groups[k]]
        for row in pairs[pairs["source"].isin(table["source"]) | pairs["target"].isin(table["source"])].to_dict(
            "records"
        ):
            for ends in ((row["source"], row["target"]), (row["target"], row["source"])):
                if network.has_edge(*ends):
                    network.edges[ends].update({name: row[name] for name in TEST_COLUMNS})
    return network


def differential_graph(adata: AnnData, group: Any = None, *, cutoff: float = 0.5, key: str = NETWORKS_KEY) -> nx.Graph:
    """One comparison as an undirected graph, of the pairs that differ or that any group links above ``cutoff``.

    Its edges have the columns of :func:`differential_edges`, and its nodes those of :func:`differential_genes`.
    ``group`` is the first after the reference by default.
    """
    pairs = differential_edges(adata, group, key=key)
    reference, name = pairs.iloc[0][["reference", "group"]]
    links = edges(adata, cutoff=cutoff, directed=False, key=key)
    linked = set(map(frozenset, links[["source", "target"]].to_numpy()))
    network = nx.Graph(reference=reference, group=name)
    for row in differential_genes(adata, name, key=key).drop(columns="group").to_dict("records"):
        network.add_node(row.pop("gene"), **{column: value for column, value in row.items() if pd.notna(value)})
    for row in pairs[pairs["group"] == name].drop(columns=["reference", "group"]).to_dict("records"):
        ends = row.pop("source"), row.pop("target")
        if row["significant"] or frozenset(ends) in linked:
            network.add_edge(*ends, **row)
    return network
