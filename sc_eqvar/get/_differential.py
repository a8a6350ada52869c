"""The results of the differential test."""

from typing import Any

import pandas as pd
from anndata import AnnData

from .._arguments.labels import compared_groups
from .._store.records import Differences, Networks
from .._store.uns import NETWORKS_KEY, load


def differential_edges(
    adata: AnnData, group: Any = None, *, significant_only: bool = False, key: str = NETWORKS_KEY
) -> pd.DataFrame:
    """Every pair of genes that :func:`sc_eqvar.tl.differential_edges` tested, most significant first in each group.

    Parameters
    ----------
    group
        All groups but the reference by default.
    significant_only
        Keep only the pairs that pass the test's ``fdr``.

    Returns
    -------
    These columns, after ``reference`` and ``group``:

    ``source``, ``target``
        As the pooled network orders them. The test says nothing about direction.
    ``weight_reference``, ``weight_group``
        Slopes in the matched data, which are smaller than those of :func:`edges` where much was thinned.
        ``weight_scale`` says which they are: ``"thinned log"``, ``"log"`` or ``"latent"``.
    ``difference``, ``ci_low``, ``ci_high``
        Group minus reference, with an unadjusted 95% interval.
    ``pval``, ``pval_adj``, ``significant``
        The p-value is larger than the interval implies where neither group clearly has the edge, or where
        a change next to it could explain the difference. It is adjusted by Benjamini and Hochberg's method,
        with more weight for the pairs that are ``in_pooled_network``.
    ``change``
        ``"gained"``, ``"lost"``, ``"stronger"``, ``"weaker"``, ``"sign change"`` or ``"not significant"``.
    """
    differences = load(adata, key, Differences)
    reference, pairs = differences.params["reference"], differences.pairs
    groups = [reference, *differences.comparisons["group"]]
    _, others = compared_groups(groups, group, reference)
    pairs = pairs[pairs["group"].isin([groups[k] for k in others]) & (pairs["significant"] | (not significant_only))]
    pairs = pairs.astype(dict.fromkeys(("group", "source", "target", "change"), str)).assign(reference=reference)
    is_latent = load(adata, key, Networks).params["method"] == "latent" and differences.params.get("trait") is None
    pairs["weight_scale"] = (
        "latent" if is_latent else "thinned log" if differences.comparisons["thinned"].all() else "log"
    )
    first = ["reference", "group"]
    return pairs[first + [name for name in pairs if name not in first]].reset_index(drop=True)


def differential_genes(adata: AnnData, group: Any = None, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """Each gene's part in the differences, most changed first within each group.

    Returns
    -------
    The columns ``group``, ``gene``, ``n_significant`` (its pairs that differ), ``total_change`` (the sum of
    their absolute differences) and ``min_pval_adj``. ``pval`` is the whole-network test on the gene's own pairs,
    and ``pval_adj`` adjusts it over the genes; both are NaN with ``test="edges"``. A change at one gene also shows
    at the genes that covary with it. ``log2_fold_change`` is that of its mean, which the tests are blind to.
    """
    pairs = differential_edges(adata, group, key=key)
    pairs["size"] = pairs["difference"].abs().where(pairs["significant"], 0)
    ends = pd.concat([pairs.assign(gene=pairs[end]) for end in ("source", "target")])
    table = ends.groupby(["group", "gene"], as_index=False).agg(
        n_significant=("significant", "sum"), total_change=("size", "sum"), min_pval_adj=("pval_adj", "min")
    )
    tests = load(adata, key, Differences).gene_tests.reindex(
        columns=["group", "gene", "pval", "pval_adj", "log2_fold_change"]
    )
    tests = tests.astype({"group": str, "gene": str})
    table = table.merge(tests[tests["group"].isin(table["group"])], how="outer")
    table = table.fillna({"n_significant": 0, "total_change": 0.0}).astype({"n_significant": int})
    by, ascending = ["group", "n_significant", "pval", "min_pval_adj"], [True, False, True, True]
    return table.sort_values(by, ascending=ascending, kind="stable", ignore_index=True)


def differential_summary(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """A row for each group's comparison with the reference.

    Returns
    -------
    The genes, cells and donors used, ``design`` (``"cells"``, ``"paired"``, ``"partly paired"`` or
    ``"unpaired"``; along a trait ``"trait"``), ``thinned``, ``n_significant``, ``total_change``, and:

    ``pval``
        For the whole network, by the ``test`` that was chosen. ``pval_edges`` is always that of the best pair.
    ``effect``, ``effect_low``, ``effect_high``
        How much more tightly the genes are coupled in the group, as a share of the two groups' mean, with a
        95% interval. The group's coupling is (2 + effect) / (2 - effect) times the reference's. Along a trait it
        is for each unit. It is NaN where no coupling shows.
    ``detectable_effect``
        The effect that these cells and donors would show with 80% power at 0.05, or infinity.
    ``pval_any``
        With three or more groups, the test that any two differ.
    ``top_genes``
        Up to five genes that carry the difference, where ``pval`` is at most 0.05.

    After ``n_states`` it also has the columns of wiring that :func:`pathway_scan` has.
    """
    return load(adata, key, Differences).comparisons


def donor_weights(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """Each donor's own weight for the pairs that lead the test or that its pooled network links. Empty without donors.

    Returns
    -------
    ``group`` (the comparison), ``source``, ``target``, ``donor``, ``condition``, ``trait``, ``n_cells``,
    ``weight``, and its standard ``error`` between cells.
    """
    columns = ["group", "source", "target", "donor", "condition", "trait", "n_cells", "weight", "error"]
    table = load(adata, key, Differences).donors.reindex(columns=columns)
    return table.astype(dict.fromkeys(columns[:5], object))
