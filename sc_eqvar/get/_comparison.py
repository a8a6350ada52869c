"""What the groups' networks have in common."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._arguments.checks import check_number
from .._arguments.edge_lists import as_edge_list
from .._arguments.labels import compared_groups
from .._data.genes.names import GeneIndex
from .._data.genes.positions import are_neighbours
from .._data.matrix.source import Source, positions_of
from .._data.obs.cells import KEPT
from .._messages import listing, warn
from .._networks.links import LEAST_PROBABILITY
from .._networks.verdicts import BOTH, NEITHER, VERDICTS, link_graph, modules_of, verdict_table
from .._store.records import Networks, Stability
from .._store.uns import NETWORKS_KEY, load, load_differences
from .._types import Array
from ..dag._internal import CUTOFFS, edge_overlap


def cutoff_curve(
    adata: AnnData,
    group: Any = None,
    *,
    reference: Any = None,
    cutoffs: ArrayLike | None = None,
    key: str = NETWORKS_KEY,
) -> pd.DataFrame:
    """Count the edges above each cutoff, in each group and in common with the reference.

    Parameters
    ----------
    group
        All groups but the reference by default. A result with one group is compared with itself.
    reference
        By default that of :func:`sc_eqvar.tl.eqvar_dag`.
    cutoffs
        0.01 to 0.99 by default.

    Returns
    -------
    The columns ``reference``, ``group``, ``cutoff``, ``n_reference``, ``n_group``, ``n_shared`` (regardless
    of direction) and ``n_same_direction``. A joint fit gives all groups the same links. So for it these count the links
    that are confirmed in the reference, in the group, and in both with the same sign. They are NaN below a cutoff of
    0.05, ``n_same_direction`` always is, and ``n_links`` counts all links.
    """
    networks = load(adata, key, Networks)
    levels = CUTOFFS if cutoffs is None else np.atleast_1d(np.asarray(cutoffs, dtype=float))
    if levels.ndim != 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError("`cutoffs` must be a list of probabilities, from 0 to 1.")
    groups, probabilities = networks.groups, networks.edge_probabilities
    is_alone = len(groups) == 1 and group is None and reference is None
    first, others = (0, [0]) if is_alone else compared_groups(groups, group, reference)
    if networks.is_joint:
        return pd.concat([_confirmed_curve(networks, first, k, levels) for k in others], ignore_index=True)
    tables = [
        pd.DataFrame(
            {"reference": groups[first], "group": groups[k]}
            | edge_overlap(probabilities[first], probabilities[k], levels)
        )
        for k in others
    ]
    return pd.concat(tables, ignore_index=True)


def _confirmed_curve(networks: Networks, first: int, other: int, cutoffs: Array) -> pd.DataFrame:
    names = {"reference": networks.groups[first], "group": networks.groups[other]}
    links = verdict_table(networks, None, names["reference"], names["group"], LEAST_PROBABILITY)
    is_above = (
        links[["link_probability_reference", "link_probability_group"]].max(axis=1).to_numpy(float) > cutoffs[:, None]
    )
    counted = {
        "n_reference": links["confirmed_reference"],
        "n_group": links["confirmed_group"],
        "n_shared": links["verdict"] == BOTH,
        "n_links": np.ones(len(links)),
    }
    counts = {
        name: np.where(cutoffs < LEAST_PROBABILITY, np.nan, is_above @ np.asarray(is_counted, float))
        for name, is_counted in counted.items()
    }
    return pd.DataFrame(names | {"cutoff": cutoffs} | counts).assign(n_same_direction=np.nan)


def permutation_band(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """The counts of :func:`cutoff_curve` under permuted labels, from :func:`sc_eqvar.tl.edge_stability`.

    Returns
    -------
    For each ``group`` and ``cutoff``, the 5th and 95th percentiles over the permutations: ``n_shared_low``,
    ``n_shared_high``, ``n_same_direction_low`` and ``n_same_direction_high``.
    """
    table = load(adata, key, Stability).permutations
    if table.empty:
        raise ValueError(
            "No labels were permuted. Run tl.edge_stability on separate fits of two groups, with `n_permutations` "
            "above 0."
        )
    counts = table.astype({"group": object}).groupby(["group", "cutoff"], sort=False)[["n_shared", "n_same_direction"]]
    band = pd.concat([counts.quantile(0.05).add_suffix("_low"), counts.quantile(0.95).add_suffix("_high")], axis=1)
    return band.reset_index()


def shared_edges(
    adata: AnnData,
    group: Any = None,
    *,
    reference: Any = None,
    cutoff: float = 0.5,
    key: str = NETWORKS_KEY,
    known: Iterable[tuple[str, str]] | pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Every link of a group or the reference with its verdict, and every pair that differs between them.

    Parameters
    ----------
    group
        All groups but the reference by default.
    reference
        By default that of the networks.
    cutoff
        The probability that a link must exceed. Links below 0.05 are not judged.
    known
        Pairs of genes, in either order, or a table of them such as STRING exports. Every row counts, whatever its
        score.

    Returns
    -------
    ``reference``, ``group``, ``source`` and ``target``, and these. Those with a star end in ``_reference`` and
    ``_group``.

    ``verdict``
        ``"both"`` if the link is confirmed in each group with the same sign, ``"differs"`` if the test of pairs calls
        it, ``"gene off"`` if one group does not express one of its genes, and otherwise ``"undecided"``. An undecided
        link is no evidence of a difference.
    ``weight``\\*, ``ci_low``\\*, ``ci_high``\\*, ``confirmed``\\*
        The slope of the target on the source, given the target's other parents; its 95% interval between cells; and
        whether that leaves out 0.
    ``n_donors``\\*, ``n_agreeing``\\*
        The group's donors, and those whose own slope has the sign of the group's.
    ``pval_adj``, ``significant``, ``change``
        From :func:`sc_eqvar.tl.differential_edges`, and NaN, False and empty without it.
    ``is_direct``
        Whether the link stands given any neighbour of either gene, once counting noise is allowed for.
    ``module``
        That of :func:`modules`, and missing for a link between two.
    ``is_known``, ``is_neighbour``
        Whether ``known`` has the pair, and whether its genes lie within 500 kb of each other. The second is missing
        unless ``var`` has the columns ``chromosome``, ``start`` and ``end``.
    ``kind``, ``link_probability``\\*
        Which networks have it: ``"shared"``, ``"reversed"``, ``"reference only"``, ``"group only"``, ``"joint"`` or
        ``"neither"``. A link in one group's network alone is mostly chance, so go by the verdict.

    The latent model, and results from before release 0.4, have no intervals, donors or ``is_direct``. There a link is
    confirmed in the groups whose networks have it.
    """
    networks, differences = load(adata, key, Networks), load_differences(adata, key)
    check_number("cutoff", cutoff, 0, 1)
    groups, (first, others) = networks.groups, compared_groups(networks.groups, group, reference)
    table = pd.concat(
        [verdict_table(networks, differences, groups[first], groups[k], cutoff) for k in others], ignore_index=True
    )
    return described(table, adata, networks, cutoff, known)


def described(links: pd.DataFrame, adata: AnnData, networks: Networks, cutoff: float, known: Any) -> pd.DataFrame:
    """With what does not depend on the group: `module`, `is_known` and `is_neighbour`."""
    module = modules_of(networks, cutoff)
    of_source, of_target = (links[end].map(module).astype("Int64") for end in ("source", "target"))
    kept = networks.gene_table[networks.gene_table["status"] == KEPT]
    rows = pd.Series(
        positions_of(np.asarray(adata.var_names, object), kept["var_name"], kept["column"]), networks.genes
    )
    return links.assign(
        module=of_source.where((of_source == of_target).fillna(False)),
        is_known=pd.array([None] * len(links), "boolean") if known is None else _is_known(links, known, networks.genes),
        is_neighbour=are_neighbours(adata.var, *(rows[links[end]].to_numpy() for end in ("source", "target"))),
    )


def _is_known(links: pd.DataFrame, known: Any, genes: list[str]) -> Any:
    index, pairs = GeneIndex(Source(None, pd.DataFrame(index=genes), "the network"), None), as_edge_list(known, "known")
    place = {name: index.find(name) for name in {name for pair in pairs for name in pair}}
    if pairs and max(place.values()) < 0:
        warn(
            f"`known` has none of the network's genes. Its names look like {listing(pairs[0])}, and the network's like "
            f"{listing(genes, 2)}."
        )
    found = {frozenset(genes[place[name]] for name in pair) for pair in pairs if min(place[name] for name in pair) >= 0}
    return pd.array(
        [frozenset(ends) in found for ends in zip(links["source"], links["target"], strict=True)], "boolean"
    )


def modules(
    adata: AnnData, group: Any = None, *, reference: Any = None, cutoff: float = 0.5, key: str = NETWORKS_KEY
) -> pd.DataFrame:
    """A row for each gene of each module, most central first. A module is a group of closely linked genes.

    The modules are those of all groups' links together, so they are the same in every comparison. The arguments are
    those of :func:`shared_edges`.

    Returns
    -------
    ``module`` (numbered by falling size), ``gene``, and:

    ``n_links``, ``centrality``, ``betweenness``
        The gene's links; the share of its module's other genes that it is linked to; and the share of the shortest
        paths between the network's other linked genes that pass through it.
    ``module_genes``, ``module_links``
        The module's size.
    ``share_both``, ``share_differs``, ``share_gene_off``, ``share_undecided``
        The shares of the module's links with each verdict, in the chosen comparisons. They are NaN with one group.
    """
    networks = load(adata, key, Networks)
    check_number("cutoff", cutoff, 0, 1)
    graph = link_graph(networks, cutoff)
    module, betweenness = dict(graph.nodes(data="module")), nx.betweenness_centrality(graph)
    rows = [
        (
            module[gene],
            gene,
            graph.degree(gene),
            sum(module[other] == module[gene] for other in graph[gene]),
            betweenness[gene],
        )
        for gene in graph
    ]
    numbers = {"module": int, "gene": object, "n_links": int, "centrality": float, "betweenness": float}
    table = pd.DataFrame(rows, columns=list(numbers)).astype(numbers)
    within = table.groupby("module")["centrality"]
    table = table.assign(module_genes=within.transform("size"), module_links=within.transform("sum").astype(int) // 2)
    table["centrality"] /= np.maximum(table["module_genes"] - 1, 1)
    links = pd.DataFrame(columns=["module", "verdict"])
    if len(networks.groups) > 1 or group is not None:
        links = shared_edges(adata, group, reference=reference, cutoff=cutoff, key=key).loc[
            lambda links: links["kind"] != NEITHER
        ]
    for verdict in VERDICTS:
        shares = (links["verdict"] == verdict).groupby(links["module"]).mean()
        table[f"share_{verdict.replace(' ', '_')}"] = table["module"].map(shares).astype(float)
    return table.sort_values(
        ["module", "centrality", "betweenness", "gene"], ascending=[True, False, False, True], ignore_index=True
    )
