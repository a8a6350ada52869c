"""What the groups' networks have in common."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._arguments.labels import compared_groups
from .._store.records import Differences, Networks, Stability
from .._store.uns import NETWORKS_KEY, has, load
from ..dag._internal import CUTOFFS, edge_overlap
from ._edges import edges

SHARED, REVERSED, REFERENCE_ONLY, GROUP_ONLY = "shared", "reversed", "reference only", "group only"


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
    of direction) and ``n_same_direction``.
    """
    networks = load(adata, key, Networks)
    levels = CUTOFFS if cutoffs is None else np.atleast_1d(np.asarray(cutoffs, dtype=float))
    if levels.ndim != 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError("`cutoffs` must be a list of probabilities, from 0 to 1.")
    groups, probabilities = networks.groups, networks.edge_probabilities
    is_alone = len(groups) == 1 and group is None and reference is None
    first, others = (0, [0]) if is_alone else compared_groups(groups, group, reference)
    tables = [
        pd.DataFrame(
            {"reference": groups[first], "group": groups[k]}
            | edge_overlap(probabilities[first], probabilities[k], levels)
        )
        for k in others
    ]
    return pd.concat(tables, ignore_index=True)


def permutation_band(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """The counts of :func:`cutoff_curve` under permuted labels, from :func:`sc_eqvar.tl.edge_stability`.

    Returns
    -------
    For each ``group`` and ``cutoff``, the 5th and 95th percentiles over the permutations: ``n_shared_low``,
    ``n_shared_high``, ``n_same_direction_low`` and ``n_same_direction_high``.
    """
    table = load(adata, key, Stability).permutations
    if table.empty:
        raise ValueError("No labels were permuted. Run tl.edge_stability on two groups, with `n_permutations` above 0.")
    counts = table.astype({"group": object}).groupby(["group", "cutoff"], sort=False)[["n_shared", "n_same_direction"]]
    band = pd.concat([counts.quantile(0.05).add_suffix("_low"), counts.quantile(0.95).add_suffix("_high")], axis=1)
    return band.reset_index()


def shared_edges(
    adata: AnnData, group: Any = None, *, reference: Any = None, cutoff: float = 0.5, key: str = NETWORKS_KEY
) -> pd.DataFrame:
    """The pairs that a group or the reference links with a probability above a cutoff.

    A link in one group alone is often chance: ``significant`` says whether the pair differs.

    Returns
    -------
    The columns ``reference``, ``group``, ``source`` and ``target`` (as in the reference, if it has the link),
    ``kind`` (``"shared"``, ``"reversed"``, ``"reference only"`` or ``"group only"``),
    ``link_probability_reference``, ``link_probability_group``, and from
    :func:`sc_eqvar.tl.differential_edges` ``pval_adj`` and ``significant`` (NaN and False without it).
    """
    networks = load(adata, key, Networks)
    groups, position = networks.groups, {gene: k for k, gene in enumerate(networks.genes)}
    first, others = compared_groups(groups, group, reference)
    found = edges(adata, cutoff=cutoff, directed=False, key=key)
    links = [
        dict.fromkeys(zip(own["source"], own["target"], strict=True))
        for own in (found[found["group"] == name] for name in groups)
    ]
    linked = np.minimum(networks.edge_probabilities + networks.edge_probabilities.transpose(0, 2, 1), 1)
    rows = []
    for k in others:
        tested = _tested_pairs(adata, key, {groups[first], groups[k]})
        kinds = {
            edge: SHARED if edge in links[k] else REVERSED if edge[::-1] in links[k] else REFERENCE_ONLY
            for edge in links[first]
        }
        kinds |= {edge: GROUP_ONLY for edge in links[k] if edge not in kinds and edge[::-1] not in kinds}
        for (source, target), kind in kinds.items():
            probabilities = linked[[first, k], position[source], position[target]]
            test = tested.get(frozenset((source, target)), (np.nan, False))
            rows.append((groups[first], groups[k], source, target, kind, *probabilities, *test))
    numbers = dict.fromkeys(("link_probability_reference", "link_probability_group", "pval_adj"), float)
    columns = ["reference", "group", "source", "target", "kind", *numbers, "significant"]
    return pd.DataFrame(rows, columns=columns).astype({**numbers, "significant": bool})


def _tested_pairs(adata: AnnData, key: str, compared: set[str]) -> dict[frozenset[str], tuple[float, bool]]:
    if not has(adata, key, Differences):
        return {}
    differences = load(adata, key, Differences)
    if differences.params["reference"] not in compared:
        return {}
    pairs = differences.pairs[differences.pairs["group"].isin(compared)]
    columns = (pairs[name] for name in ("source", "target", "pval_adj", "significant"))
    return {frozenset((source, target)): (p, call) for source, target, p, call in zip(*columns, strict=True)}
