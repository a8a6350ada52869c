"""One species' cells and genes, from a matrix that was aligned to several genomes."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._messages import Notes, listing

ALL_GENOMES = "all"
# Of the largest genome's number of genes. A virus or a transgene has far fewer, and no cells of its own.
SMALLEST_SPECIES = 0.1


def of_one_species(adata: AnnData, genome: str | None, path: Path, notes: Notes) -> AnnData:
    """In a mixture, the species of a cell would be the strongest link between any two genes."""
    of_gene = adata.var.get("genome", pd.Series("", adata.var_names)).astype(str)
    sizes = of_gene[of_gene != ""].value_counts()
    species = sorted(sizes.index[sizes >= SMALLEST_SPECIES * sizes.max()])
    if genome == ALL_GENOMES or (genome is None and len(species) < 2):
        return adata
    if genome is None:
        raise ValueError(
            f"{path} was aligned to the genomes {listing(species)}. Choose one with --genome, which keeps its genes "
            f"and its cells, or keep everything with --genome {ALL_GENOMES}."
        )
    if genome not in species:
        advice = f"Choose from {listing(species)}." if species else "It names none: leave out --genome."
        raise ValueError(f"{path} has no genome {genome!r}. {advice}")
    if not (others := [name for name in species if name != genome]):
        return adata
    totals = {name: adata.X @ (of_gene == name).to_numpy(np.float32) for name in species}
    is_kept = totals[genome] > sum(totals[name] for name in others)
    if not is_kept.any():
        raise ValueError(f"No cell of {path} has most of its counts from {genome!r}. Choose from {listing(others)}.")
    notes.caution(
        f"{path}: kept the genes of {genome!r}, and the {is_kept.sum():,} of {len(is_kept):,} cells that have most of "
        "their counts from it. Doublets of two species may remain."
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* names are not unique")
        adata = adata[is_kept, ~of_gene.isin(others).to_numpy()].copy()
        adata.var_names = adata.var_names.str.replace(rf"^{re.escape(genome)}_+|_{re.escape(genome)}$", "", regex=True)
    return adata
