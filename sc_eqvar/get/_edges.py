"""Each group's network."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._arguments.checks import check_number
from .._arguments.labels import one_group, some_groups
from .._networks.verdicts import link_evidence
from .._store.records import Networks, Stability
from .._store.uns import NETWORKS_KEY, load
from .._types import Array
from ..dag._internal import oriented_links


def edge_probabilities(adata: AnnData, group: Any = None, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """The posterior probability of every edge. Rows are sources, and columns are targets.

    Parameters
    ----------
    adata
        Holds the result of :func:`sc_eqvar.tl.eqvar_dag`.
    group
        May be left out if there is only one.
    key
        Where the result is stored.
    """
    networks = load(adata, key, Networks)
    sources, targets = (pd.Index(networks.genes, name=name) for name in ("source", "target"))
    return pd.DataFrame(networks.edge_probabilities[one_group(networks.groups, group)].copy(), sources, targets)


def edges(
    adata: AnnData, group: Any = None, *, cutoff: float = 0.5, directed: bool = True, key: str = NETWORKS_KEY
) -> pd.DataFrame:
    """The edges whose probability is above a cutoff, most probable first within each group.

    Parameters
    ----------
    group
        All groups by default.
    cutoff
        The probability that an edge must exceed.
    directed
        False applies the cutoff to ``link_probability``, and gives each pair once, in its likelier
        direction. That keeps the sure links whose direction is in doubt, as the network plots do.

    Returns
    -------
    A row for each edge, with these columns after ``group``, ``source`` and ``target``:

    ``probability``
        That this edge is in the network.
    ``weight``
        The slope of the target on the source, given the target's other parents, on the ``weight_scale``.
    ``link_probability``
        That the two genes are linked, in either direction.
    ``direction_probability``
        That the edge points this way, given the link. 0.5 is no evidence.
    ``follows_variance``
        Whether it runs from the less to the more variable gene, which the model favours in any case.
    ``in_best_dag``
        Whether the highest-scoring DAG has it.
    ``confirmed``
        Whether this group's own cells bear the link out, as in :func:`shared_edges`. A joint fit gives every group
        every link, so read this before you say that a group has one.
    """
    networks = load(adata, key, Networks)
    check_number("cutoff", cutoff, 0, 1)
    tables = []
    for k in some_groups(networks.groups, group):
        probabilities = networks.edge_probabilities[k]
        chosen = probabilities > cutoff if directed else oriented_links(probabilities, cutoff)
        tables.append(edge_table(networks, k, chosen))
    return pd.concat(tables, ignore_index=True)


def edge_table(networks: Networks, group: int, chosen: Array) -> pd.DataFrame:
    probabilities, genes = networks.edge_probabilities[group], np.array(networks.genes, dtype=object)
    source, target = np.nonzero(chosen)
    forward, backward = probabilities[source, target], probabilities[target, source]
    is_likelier = oriented_links(probabilities, -1)[source, target]
    table = pd.DataFrame(
        {
            "group": np.full(len(source), networks.groups[group], dtype=object),
            "source": genes[source],
            "target": genes[target],
            "probability": forward,
            "weight": networks.edge_weights[group, source, target],
            "link_probability": np.minimum(forward + backward, 1),
            "direction_probability": forward / np.maximum(forward + backward, np.finfo(float).tiny),
            "follows_variance": networks.variances[group, source] < networks.variances[group, target],
            "in_best_dag": networks.best_adjacency[group, source, target],
            "weight_scale": "latent" if networks.params["method"] == "latent" else "log",
            "confirmed": link_evidence(
                networks, None, group, *np.where(is_likelier, [source, target], [target, source])
            )["confirmed"],
        }
    )
    return table.sort_values("probability", ascending=False, kind="stable")


def edge_stability(adata: AnnData, group: Any = None, *, cutoff: float = 0.5, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """How often each link came back in :func:`sc_eqvar.tl.edge_stability`.

    Returns
    -------
    The table of :func:`edges` with ``directed=False``, and two more columns: ``link_stability``, the share
    of resamples that link the pair, and ``direction_stability``, the share of those with this direction.
    """
    networks, shares = load(adata, key, Networks), load(adata, key, Stability).edge_shares
    table, genes = edges(adata, group, cutoff=cutoff, directed=False, key=key), pd.Index(networks.genes)
    k = pd.Index(networks.groups).get_indexer(table["group"])
    source, target = genes.get_indexer(table["source"]), genes.get_indexer(table["target"])
    link = shares[k, source, target] + shares[k, target, source]
    place = list(table.columns).index("weight_scale")  # released columns keep their places
    table.insert(place, "link_stability", link)
    table.insert(place + 1, "direction_stability", shares[k, source, target] / table["link_stability"])
    return table
