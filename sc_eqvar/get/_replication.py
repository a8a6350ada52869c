"""What a second cohort says of a result."""

import pandas as pd
from anndata import AnnData

from .._store.records import Replication
from .._store.uns import load, only_result


def replication(adata: AnnData, *, key: str | None = None) -> pd.DataFrame:
    """A row for each link, pair that differs, or finding that :func:`sc_eqvar.tl.replicate` took to a second cohort.

    ``key`` is by default that of the networks, and without those that of the scan.

    Returns
    -------
    ``kind`` (``"link"``, ``"level"``, ``"state"`` or ``"wiring"``), ``name``, ``split``, ``group``, a link's ``source``
    and ``target``, and:

    ``status``
        ``"replicated"``, ``"not found"``, ``"contradicted"`` (significant in the other direction) or ``"untestable"``.
    ``pval``, ``pval_adj``
        The one-sided test in the first cohort's direction, and that adjusted over these rows.
    ``effect``, ``other_effect``, ``other_low``, ``other_high``, ``measure``
        The size in each cohort, the second one's 95% interval, and what they measure. Something that was not found is
        ruled out only as far as that interval says.
    ``reason``
        Why it is untestable, or what was different about its test.
    """
    table = load(adata, only_result(adata, key), Replication).table
    return table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), object))  # as it was before any saving
