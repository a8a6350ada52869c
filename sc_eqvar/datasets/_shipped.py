"""Gene sets that come with this package, and real cells that come with scanpy."""

import warnings

from anndata import AnnData

from .._arguments.built_in_sets import COLLECTIONS
from .._messages import listing


def gene_sets(collection: str) -> dict[str, list[str]]:
    """A collection of MSigDB 2023.2.Hs, with human gene symbols.

    The sets are the copyright of the Broad Institute, MIT and the Regents of the University of California, under the
    licence CC BY 4.0. See :doc:`/data` for what to cite. Mouse genes are matched to them regardless of case.

    Parameters
    ----------
    collection
        ``"hallmark"``, with 50 sets, or ``"wikipathways"``, with 791.

    Returns
    -------
    Each set's name with its genes, as from :func:`sc_eqvar.io.read_gene_sets`.
    :func:`sc_eqvar.io.find_gene_set` finds a name from part of it.
    """
    if not isinstance(collection, str) or collection.casefold() not in COLLECTIONS:
        raise ValueError(
            f"The built-in collections are {listing(COLLECTIONS)}, not {collection!r}. Read a file of other gene sets "
            "with sc_eqvar.io.read_gene_sets."
        )
    return {name: list(genes) for name, genes in COLLECTIONS[collection.casefold()].sets.items()}


def pbmc_myeloid() -> AnnData:
    """The monocytes and dendritic cells of :func:`scanpy.datasets.pbmc68k_reduced` (10x Genomics).

    Returns
    -------
    369 cells by 765 genes, log-normalized. ``obs`` has ``cell_type`` and the total counts, ``n_counts``.
    """
    import scanpy as sc

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scanpy's file is in an old layout
        pbmc = sc.datasets.pbmc68k_reduced()
    cell_type = pbmc.obs["bulk_labels"].astype(str).map({"CD14+ Monocyte": "Monocyte", "Dendritic": "Dendritic"})
    chosen = cell_type.notna().to_numpy()
    obs = pbmc.obs.loc[chosen, ["n_counts"]]
    obs["cell_type"] = cell_type[chosen].astype("category").cat.reorder_categories(["Monocyte", "Dendritic"])
    return AnnData(pbmc.raw.X[chosen], obs=obs, var=pbmc.raw.var[[]])
