"""The outputs of 10x Genomics' Cell Ranger."""

import re
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.io import mmread

from .._text import read_lines, unpacked
from .folders import MatrixFolder

GENE = "Gene Expression"
_HEADER = re.compile(r'"?(x|0|V1|index|id|(gene|feature|cell|barcode|ensembl)s?([ ._]?[a-z]+)*)?"?', re.IGNORECASE)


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
    """As others write it too: with headers, with one column of genes, or with cells as rows."""
    files = folder.require("features.tsv", "genes.tsv"), folder.require("barcodes.tsv")
    tables = [
        pd.DataFrame([line.split("\t") for line in read_lines(file) if line.strip()], dtype=object) for file in files
    ]
    with unpacked(folder.matrix) as stream:
        counts = sparse.csr_matrix(mmread(stream).T, dtype=np.float32)
    for oriented in (counts, counts.T):
        n_headers = [len(table) - size for table, size in zip(tables, oriented.shape[::-1], strict=True)]
        if all(
            n == 0 or (n == 1 and _HEADER.fullmatch(table.iloc[0, 0]))
            for n, table in zip(n_headers, tables, strict=True)
        ):
            break
    else:
        raise ValueError(
            f"{folder.matrix.name} has {counts.shape[1]:,} rows and {counts.shape[0]:,} columns, but {files[0].name} "
            f"has {len(tables[0]):,} lines and {files[1].name} {len(tables[1]):,}. Use the three files of one run, "
            "whole and without a header."
        )
    features, cells = (
        table.iloc[n:].fillna("").apply(lambda texts: texts.str.strip())
        for n, table in zip(n_headers, tables, strict=True)
    )
    features[1] = features.get(1, features[0])
    var = pd.DataFrame({"gene_ids": features[0], "genome": _genomes(features)})
    if 2 in features:
        var["feature_types"] = features[2]
    names = features[1].where(features[1] != "", features[0])
    return AnnData(oriented.tocsr(), pd.DataFrame(index=cells[0].tolist()), var.set_axis(names.tolist()))


def _genomes(features: pd.DataFrame) -> pd.Series:
    """Where there are several, every gene's ID and name begin with its own: mm10___ENSMUSG00000051951, mm10___Xkr4."""
    of_id, of_name = (features[k].str.extract(r"^([^_]+)_", expand=False) for k in (0, 1))
    is_gene = features.get(2, pd.Series(GENE, features.index)) == GENE
    is_prefixed = (of_id == of_name)[is_gene].all() and (features[0] != features[1])[is_gene].any()
    return of_id.where(is_gene & is_prefixed, "")
