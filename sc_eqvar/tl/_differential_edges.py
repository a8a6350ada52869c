"""Which edges differ between groups."""

from typing import Any

from anndata import AnnData

from .._messages import Notes
from .._networks.differences import differences_of
from .._store import uns
from .._store.records import Networks
from .._types import Seed


def differential_edges(
    adata: AnnData,
    *,
    reference: Any = None,
    sample_key: str | bool | None = None,
    trait: str | None = None,
    test: str = "network",
    thin: bool = True,
    fdr: float = 0.05,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key: str = uns.NETWORKS_KEY,
    copy: bool = False,
) -> AnnData | None:
    """Test each pair of genes for a difference in weight between each group and the reference.

    It follows :func:`eqvar_dag`, on the same genes and cells, and uses the counts behind normalized values where it
    can :ref:`find them <counts>`. A pair's weight is the slope of its target
    on its source, given the target's other parents in a network learned from both groups pooled. See
    :doc:`/differential` for the method and for what a call means. After ``method="latent"`` the slopes are those
    of latent expression, given the programs, whose own changes are tested apart. After ``n_states`` the tests of pairs
    and of genes are beyond the cell states, and the summary also has a scan's ``pval_wiring``.

    Parameters
    ----------
    adata
        The object that :func:`eqvar_dag` ran on, with its values unchanged.
    reference
        By default the reference of :func:`eqvar_dag`.
    sample_key
        Column of ``obs`` with the donors, who are then the unit of inference: paired where a donor is in
        both groups. By default that of :func:`eqvar_dag`. False takes cells as the unit.
    trait
        Column of ``obs`` with a number for each donor. All groups are then taken together, and each weight is
        tested for a trend. The two weights reported are those fitted at its lowest and its highest value.
    test
        What gives the whole network's p-value: ``"network"`` (:doc:`/pathway_test`), which also tests each gene,
        or ``"edges"``, the best single pair.
    thin
        Match the groups in depth and in each gene's mean, so that differential expression alone is not
        called rewiring, and allow for counting noise. It needs counts.
        It replaces ``depth_filter=True``, whose dropped cells return.
    fdr
        False discovery rate within each comparison.
    rng
        Seed of the pooled networks and the jackknife's blocks.
    n_jobs
        Threads; all cores by default.
    key
        Where :func:`eqvar_dag` stored its result.
    copy
        Return a copy with the result, and leave ``adata`` as it is.

    Returns
    -------
    None, or the copy. ``adata.uns[key]["differential_edges"]`` holds the tables of :doc:`/format`. Read them
    with :func:`sc_eqvar.get.differential_edges`, :func:`~sc_eqvar.get.differential_genes` and
    :func:`~sc_eqvar.get.differential_summary`.
    """
    uns.check_destination(adata, key, copy)
    networks = uns.load(adata, key, Networks)
    arguments: dict[str, Any] = {"reference": reference, "sample_key": sample_key, "trait": trait, "test": test}
    return uns.store(
        adata,
        key,
        differences_of(adata, networks, Notes(), **arguments, thin=thin, fdr=fdr, rng=rng, n_jobs=n_jobs),
        copy=copy,
    )
