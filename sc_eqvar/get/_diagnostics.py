"""What went into a result, and how far to trust it."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._store.records import CellStates, Networks, Record, Scan
from .._store.uns import FOLLOW_UPS, NETWORKS_KEY, has, load
from ._edges import edges


def diagnostics(adata: AnnData, *, cutoff: float = 0.5, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """A row for each group, indexed by its name.

    Returns
    -------
    ``n_cells``, ``n_genes``, ``n_edges`` (above ``cutoff``), ``n_iter``, ``burn_in``, ``best_score``, and:

    ``converged``, ``max_rhat``, ``max_error``
        Whether the chains agree, with the largest Gelman-Rubin statistic and Monte Carlo error of any edge.
    ``share_following_variance``
        Edges that run from the less to the more variable gene. Near 1, the directions say no more than the
        variances do.
    ``residual_variance_ratio``
        The 90th over the 10th percentile of the genes' residual variances, which the model takes as equal.
    ``variance_spread``, ``noise_share``
        The standard deviation of the log error variances, and the share of counting noise in the median gene's
        variance (NaN without counts). The paper's model takes both to be 0.
    ``directions_assumed``
        True where that model was used and they are not: the directions then follow from the assumption alone.
    ``n_programs``, ``power``, ``n_links``
        The latent model's hidden programs, the power of the likelihood, and the links above ``cutoff``.
    """
    networks = load(adata, key, Networks)
    found = edges(adata, cutoff=cutoff, key=key).groupby("group")["follows_variance"]
    runs = networks.runs.drop(columns="group").set_axis(pd.Index(networks.groups, name="group"))
    low, high = np.quantile(networks.residual_variances, [0.1, 0.9], axis=1)
    table = runs[["n_cells"]].assign(
        n_genes=len(networks.genes),
        n_edges=found.size().reindex(networks.groups, fill_value=0).to_numpy(),
        converged=runs["converged"],
        max_rhat=networks.rhat.max(axis=(1, 2)).astype(float),
        max_error=networks.monte_carlo_error.max(axis=(1, 2)).astype(float),
        share_following_variance=found.mean().reindex(networks.groups).to_numpy(float),
        residual_variance_ratio=high / np.maximum(low, 1e-12 * high),
    )
    table = table.join(
        runs[["n_iter", "burn_in", "best_score", "variance_spread", "noise_share", "n_programs", "power"]]
    )
    n_links = edges(adata, cutoff=cutoff, directed=False, key=key)["group"].value_counts()
    return table.assign(
        n_links=n_links.reindex(networks.groups, fill_value=0), directions_assumed=networks.directions_assumed
    )


def cells(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """The cells that ``mask_obs`` chose: ``cell``, ``group``, ``depth``, and ``status``.

    The status is ``"kept"``, or the reason for leaving the cell out. With ``sample_key`` there is a ``sample``.
    """
    return load(adata, key, Networks).cells.drop(columns="row")


def genes(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """The genes that were asked for: ``gene``, ``var_name``, ``status`` and ``detection``.

    The status is ``"kept"``, or the reason for leaving the gene out. Detection is the share of cells with a
    non-zero value, in the group where that is lowest.
    """
    return load(adata, key, Networks).gene_table.drop(columns="column")


def positions(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """Each gene's mean position in the order, with a column for each group. 0 is furthest upstream."""
    networks = load(adata, key, Networks)
    index, columns = pd.Index(networks.genes, name="gene"), pd.Index(networks.groups, name="group")
    return pd.DataFrame(networks.mean_positions.T.copy(), index, columns)


def traces(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """The score along each chain, burn-in included: ``group``, ``chain``, ``step`` and ``score``."""
    return load(adata, key, Networks).traces


def notes(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """What the tools said as they ran: ``kind`` (``"decision"`` or ``"caveat"``) and ``text``.

    ``key`` may also be that of a scan, or of :func:`sc_eqvar.tl.cell_states`.
    """
    kinds: list[type[Record]] = [kind for kind in (Scan, CellStates) if has(adata, key, kind)] or [Networks]
    kinds += [kind for kind in FOLLOW_UPS if has(adata, key, kind)]
    records = [load(adata, key, kind) for kind in kinds]
    rows = [("decision", text) for record in records for text in record.decisions]
    rows += [("caveat", text) for record in records for text in record.caveats]
    return pd.DataFrame(rows, columns=["kind", "text"])
