"""The latent model's hidden programs."""

import pandas as pd
from anndata import AnnData

from .._store.records import Differences, Networks
from .._store.uns import NETWORKS_KEY, load

CHANGES = [
    "reference",
    "group",
    "program",
    "variance_reference",
    "variance_group",
    "pval",
    "pval_adj",
    "significant",
    "change",
    "top_genes",
]


def programs(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """The genes of each program that ``method="latent"`` found, with the largest loadings first. Empty without any.

    Returns
    -------
    ``group``, ``program`` (a number, which programs of like loadings share between groups), ``gene``, ``loading``
    (the direct effect of one standard deviation of the program on log expression) and ``probability`` (how sure
    its sign is, from 0 to 1).
    """
    table = load(adata, key, Networks).programs.reindex(columns=["group", "program", "gene", "loading", "probability"])
    table = table.astype({"group": object, "program": int, "gene": object})
    order = table.assign(place=pd.factorize(table["group"])[0], size=-table["loading"].abs())
    return table.loc[order.sort_values(["place", "program", "size"]).index].reset_index(drop=True)


def differential_programs(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """Whether each program of the pooled cells grew or shrank, from :func:`sc_eqvar.tl.differential_edges`.

    Returns
    -------
    ``reference``, ``group``, ``program`` (numbered within the comparison), ``variance_reference`` and
    ``variance_group`` (about 1 in the pooled cells), ``pval``, ``pval_adj``, ``significant``, ``change``
    (``"grew"``, ``"shrank"`` or ``"not significant"``) and ``top_genes``. It is empty but for the latent model.
    """
    return load(adata, key, Differences).programs.reindex(columns=CHANGES).astype({"significant": bool})
