"""A posterior over gene networks for each group."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._messages import Notes
from .._networks.inference import infer_networks
from .._store import uns
from .._types import Seed
from ..dag._internal import (
    TOLERANCE,
)
from ._shared import with_shared_keywords


@with_shared_keywords
def eqvar_dag(
    adata: AnnData,
    genes: Iterable[Any] | None = None,
    groupby: str | None = None,
    *,
    groups: Iterable[Any] | None = None,
    reference: Any = None,
    mask_obs: ArrayLike | str | None = None,
    sample_key: str | bool | None = None,
    max_cells: int | None = None,
    depth_filter: bool | tuple[float, float] = True,
    depth_key: str | None = None,
    gene_symbols: str | None = None,
    gene_aliases: Mapping[str, str] | pd.DataFrame | None = None,
    exclude_genes: str | Iterable[str] | None = None,
    min_detection: float = 0.1,
    n_top_genes: int | None = 50,
    layer: str | None = None,
    use_raw: bool = False,
    normalize: bool | str = "auto",
    target_sum: float | None = None,
    regress_depth: bool = True,
    covariates: str | Sequence[str] | None = None,
    scale: bool = False,
    method: str = "eqvar",
    n_programs: int | str = "auto",
    c0: float = 1.5,
    edge_guard: bool = True,
    max_parents: int | None = None,
    alpha: float = 0.99,
    gamma: float = 0.01,
    kappa: float = 0.0,
    regulators: Iterable[str] | None = None,
    forbidden_edges: Iterable[tuple[str, str]] | pd.DataFrame | None = None,
    n_iter: int | None = None,
    burn_in: int | None = None,
    n_chains: int = 4,
    proposal: str = "reinsert",
    init: str | Sequence[str] = "itd",
    max_iter: int | None = None,
    tolerance: float = TOLERANCE,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = uns.NETWORKS_KEY,
    copy: bool = False,
    n_states: int | str = 0,
    cell_type_key: str | None = None,
    joint: bool = False,
    library_key: str | None = None,
) -> AnnData | None:
    """Infer a posterior over directed gene networks for each group of cells.

    It filters cells by depth, selects genes, log-normalizes, and runs the equal-variance order MCMC of
    Chang, Cai and Zhou until its chains agree. An edge found in one group alone is not evidence of a
    difference. To compare the groups of a real study, use :func:`compare_networks`.

    Parameters
    ----------
    adata
        Best with raw counts of all genes. It may be backed, or hold zarr or dask arrays.
    genes
        Names in any order, or a boolean mask. None takes the ``n_top_genes`` most variable.
    groupby
        Column of ``obs`` with the conditions. None gives one network, of the group ``"all"``.
    n_top_genes
        How many genes to take when ``genes`` is None, by variance within groups beyond counting noise.
        None takes all.
    n_states
        ``"auto"`` finds the :ref:`links beyond cell states <beyond>`, which is what to use on real cells. The states
        are learned from all other genes, and regressed out. A number takes out so many, and 0 is the paper's model.
    joint
        Sample :ref:`one network for all groups <joint>`, each with its own weights. That finds more links, and keeps
        the genes that are off in some groups. False fits each group alone, as the paper does.
    cell_type_key
        Column of ``obs`` with the cell types, whose markers help to find states, and among which a better one is
        named where no link is found. A column such as ``cell_type`` is found without it.
    method
        ``"latent"`` (:doc:`/latent`) is a slow check on directions, which allows for counting noise, unequal variances
        and hidden programs. Of the model's settings it uses ``c0``, ``alpha`` and ``max_parents``.
        ``"minimal_imap"`` does not assume equal variances. Directions that it leaves undecided rest on that
        assumption. It ignores ``edge_guard``.
    n_programs
        Hidden programs of the latent model, such as cell states: a number, or ``"auto"`` to choose it in each group.
    n_iter, burn_in, n_chains, proposal, max_iter, tolerance
        See :func:`sc_eqvar.dag.sample`. Chains that do not agree give a
        :class:`~sc_eqvar.ConvergenceWarning`.
    init
        ``"itd"`` (iterative top-down), ``"random"``, or gene names with the sources first.
    {shared}

    Returns
    -------
    None, or the copy. ``adata.uns[key_added]`` holds ``edge_probabilities`` and ``edge_weights`` as
    ``[group, source, target]``, ``groups``, ``genes``, ``params`` and the other fields of
    :doc:`/format`. Read them with :mod:`sc_eqvar.get`.
    """
    arguments = dict(locals())
    uns.check_destination(adata, key_added, copy)
    return uns.store(adata, key_added, infer_networks(adata, arguments, Notes()), copy=copy)
