"""The result of a pathway scan."""

import pandas as pd
from anndata import AnnData

from .._compare.evaluate import DONOR_COLUMNS, DONOR_SCORES
from .._findings.findings import PRIVATE_COLUMNS, findings_of
from .._store.records import Differences, Networks, Scan
from .._store.uns import SCAN_KEY, has, load


def pathway_scan(adata: AnnData, *, key: str = SCAN_KEY) -> pd.DataFrame:
    """A row for each gene set, cell type and compared group, by rising p-value.

    Returns
    -------
    ``gene_set``, ``split``, the columns of :func:`differential_summary`, and:

    ``pval_adj``
        The whole-network p-value, adjusted over all rows that ran by Benjamini and Hochberg's method.
    ``pval_competitive``
        Whether the set differs, and more than random genes of like expression do. It is not adjusted, and is NaN
        where the data has too few other genes.
    ``same_genes_as``
        For a significant set, the best-ranked one that holds most of its ``top_genes``, which may be itself.
    ``status``
        ``"ok"``, or why the combination did not run. Its p-values are then NaN.
    ``top_edges``, ``genes``
        Up to three of the pairs that differ, and the genes used. ``top_edges``, ``n_significant`` and
        ``total_change`` are adjusted within the row alone, so read them where ``pval_adj`` is small.
    ``pair_status``
        ``"ok"``, or why the row's pairs were not tested. Its ``n_significant``, ``total_change`` and ``pval_edges``
        are then NaN, and its ``pval`` stands.
    ``pval_wiring``, ``pval_wiring_adj``, ``wiring_effect``, ``wiring_low``, ``wiring_high``, ``wiring_genes``
        As ``pval``, ``effect`` and ``top_genes``, but among cells of like :doc:`state </states>`. Where
        ``beyond_states`` is False there were too few genes to learn states from, and they repeat the plain test.
    ``wiring_change``
        ``"tighter"``, ``"looser"``, ``"a few pairs"``, ``"many pairs"``, ``"more together"`` or ``"less together"``,
        where ``pval_wiring`` is at most 0.05.
    ``pval_together``, ``together_effect``, ``together_low``, ``together_high``
        The part of ``pval_wiring`` that asks whether all the set's genes, rare ones too, rise and fall together more.
        An effect of 0.2 means that they do so by a further 20% of their expression in the group, and -0.2 that they
        do so in the reference. A set with too few well-detected genes for a network has this test alone.
    ``pval_response``, ``response_effect``, ``response_low``, ``response_high``
        The part of ``pval_wiring`` that asks whether the set's genes follow the cell states as strongly in each group.
        It reads as ``effect``, so -2 means that they have stopped. They are NaN where the genes follow no state.
    ``wiring_test``
        The part that gave ``wiring_change`` and ``wiring_genes``: ``"network"``, ``"together"`` or ``"response"``.
    ``state``
        The cell state that accounts for a small ``pval``, where ``pval_wiring`` is not small. It is one that changed,
        and does so without the set's own genes.
    ``level_change``, ``level_low``, ``level_high``, ``pval_level``, ``pval_level_adj``, ``level_genes``
        The log2 fold change of the set's expression against the rest of the transcriptome, with a 95% interval, its
        test, and the genes that add most to it. A set with too few well-detected genes for a network has these too.
    """
    return load(adata, key, Scan).table


def findings(adata: AnnData, *, key: str = SCAN_KEY) -> pd.DataFrame:
    """A row for each distinct change in each cell type, the surest first, and the checks on the data last.

    Returns
    -------
    ``split``, ``group``, ``top_genes``, a ``sentence`` that says it all, a shorter ``headline``, the ``direction`` of
    the change, and:

    ``kind``
        ``"level"``, ``"state"`` or ``"wiring"``: see :doc:`/states`.
    ``name``, ``gene_sets``
        The gene set, the few genes, the markers or the state that changed, and all the sets that this explains.
    ``pval``, ``pval_adj``
        The test of what it names, and that adjusted over the findings of all kinds together.
    ``event``, ``summary``
        A number that the rows of one change in several cell types share, and one sentence for all of them.
    ``is_check``
        Whether it rests on technical genes or on another cell type's markers, and so says more about the data than
        about the biology.
    """
    return findings_of(load(adata, key, Scan)).drop(columns=PRIVATE_COLUMNS)


def donor_scores(adata: AnnData, *, key: str = SCAN_KEY) -> pd.DataFrame:
    """A row for each gene set, cell type, comparison and donor's sample. It is empty without donors.

    ``key`` may also be that of networks on which :func:`sc_eqvar.tl.differential_edges` has run.

    Returns
    -------
    ``gene_set``, ``split``, ``group`` (the comparison), ``donor``, ``condition``, ``trait``, ``n_cells``, and:

    ``level``
        The set's expression against the rest of the transcriptome, in log2, less its mean over the samples.
    ``coupling``, ``wiring``
        How tightly its genes are coupled, where 1 is the mean over the samples: in all cells, and among cells of
        like state. They are NaN where no coupling shows.
    ``together``
        The mean covariance of the relative expression of all its genes, among cells of like state.
    ``response``
        How strongly its genes follow the cell states, where 1 is the mean over the groups.
    """
    result: Scan | Differences = load(adata, key, Differences) if has(adata, key, Networks) else load(adata, key, Scan)
    table = result.donor_scores.reindex(columns=[*DONOR_COLUMNS, *DONOR_SCORES])
    return table.astype(dict.fromkeys(DONOR_COLUMNS[:5], object))
