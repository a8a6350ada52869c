"""Real cells that need no download."""

import warnings

from anndata import AnnData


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
