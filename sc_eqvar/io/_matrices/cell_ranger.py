"""The outputs of 10x Genomics' Cell Ranger."""

import tempfile
from pathlib import Path

import anndata as ad
import h5py
import pandas as pd
from anndata import AnnData

from .._hdf5 import unpack
from .folders import MatrixFolder

GENE = "Gene Expression"


def read_cell_ranger_h5(path: Path) -> AnnData:
    import scanpy as sc

    with h5py.File(path) as file:
        genomes = [name for name, part in file.items() if isinstance(part, h5py.Group) and "barcodes" in part]
    if "matrix" in genomes:
        return sc.read_10x_h5(path)
    # Before release 3, each genome had a matrix of its own.
    parts = {genome: sc.read_10x_h5(path, genome=genome) for genome in genomes}
    return ad.concat(parts, axis="var", join="outer", label="genome")


def read_cell_ranger_folder(folder: MatrixFolder) -> AnnData:
    import scanpy as sc

    parts = {
        "matrix.mtx": folder.matrix,
        "barcodes.tsv": folder.require("barcodes.tsv"),
        "genes.tsv": folder.require("features.tsv", "genes.tsv"),
    }
    # scanpy wants the three files all compressed or, in the layout of Cell Ranger 2, all plain.
    with tempfile.TemporaryDirectory() as temporary:
        for name, path in parts.items():
            unpack(path, Path(temporary) / name)
        adata = sc.read_10x_mtx(temporary, make_unique=False)
        features = pd.read_csv(Path(temporary) / "genes.tsv", sep="\t", header=None, dtype=str)
    if features.shape[1] > 2:
        adata.var["feature_types"] = features[2].to_numpy()
    adata.var["genome"] = _genomes(features).to_numpy()
    return adata


def _genomes(features: pd.DataFrame) -> pd.Series:
    """Where there are several, every gene's ID and name begin with its own: mm10___ENSMUSG00000051951, mm10___Xkr4."""
    of_id, of_name = (features[k].str.extract(r"^([^_]+)_", expand=False) for k in (0, 1))
    is_gene = features.get(2, pd.Series(GENE, features.index)) == GENE
    is_prefixed = (of_id == of_name)[is_gene].all() and (features[0] != features[1])[is_gene].any()
    return of_id.where(is_gene & is_prefixed, "")
