"""The result of a pathway scan."""

import pandas as pd
from anndata import AnnData

from .._store.records import Scan
from .._store.uns import SCAN_KEY, load


def pathway_scan(adata: AnnData, *, key: str = SCAN_KEY) -> pd.DataFrame:
    """A row for each gene set, cell type and compared group, by rising p-value.

    Returns
    -------
    ``gene_set``, ``split``, the columns of :func:`differential_summary`, and:

    ``pval_adj``
        The whole-network p-value, adjusted over all rows that ran by Benjamini and Hochberg's method.
    ``status``
        ``"ok"``, or why the combination did not run. Its p-values are then NaN.
    ``top_edges``, ``genes``
        Up to three of the pairs that differ, and the genes used. ``top_edges``, ``n_significant`` and
        ``total_change`` are adjusted within the row alone, so read them where ``pval_adj`` is small.
    """
    return load(adata, key, Scan).table
