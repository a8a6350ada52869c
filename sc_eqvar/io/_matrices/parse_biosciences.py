"""The folder that Parse Biosciences' split-pipe writes. Its matrix has cells as rows."""

from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.io import mmread

from ..._arguments.gene_sets import find_header
from .._small_files import as_table
from .._text import read_rows, unpacked
from .folders import MatrixFolder

GENE_FILES, CELL_FILE = ("all_genes.csv", "target_genes.csv"), "cell_metadata.csv"
# The ranks of a cell's recorded and summed counts agree almost exactly, and hardly at all once rows are reordered.
LOWEST_AGREEMENT = 0.9


def is_parse_folder(folder: MatrixFolder) -> bool:
    has_its_name = "count_matrix.mtx" in folder.matrix.name or "DGE.mtx" in folder.matrix.name
    return folder.find("barcodes.tsv") is None and (has_its_name or folder.find(*GENE_FILES, CELL_FILE) is not None)


def read_parse_folder(folder: MatrixFolder) -> AnnData:
    gene_file, cell_file = folder.require(*GENE_FILES), folder.require(CELL_FILE)
    genes, cells = _table(gene_file, "gene_id", "gene_name"), _table(cell_file, "bc_wells")
    with unpacked(folder.matrix) as stream:
        counts = sparse.csr_matrix(mmread(stream), dtype=np.float32)
    if counts.shape != (len(cells), len(genes)):
        raise ValueError(
            f"{folder.matrix.name} has {counts.shape[0]:,} cells by {counts.shape[1]:,} genes, but {cell_file.name} "
            f"lists {len(cells):,} and {gene_file.name} {len(genes):,}. Use the three files of one run, whole."
        )
    names = genes["gene_name"].where(genes["gene_name"] != "", genes["gene_id"])
    var = genes.drop(columns="gene_name").rename(columns={"gene_id": "gene_ids"}).set_axis(names.tolist())
    obs = cells.drop(columns="bc_wells").apply(_typed).set_axis(cells["bc_wells"].tolist())
    if (recorded := find_header(list(obs.columns), ("tscpcount",))) is not None:
        _check_order(obs.iloc[:, recorded], counts, cell_file)
    return AnnData(counts, obs, var)


def _table(path: Path, *required: str) -> pd.DataFrame:
    keys = tuple(name.replace("_", "") for name in required)
    table = as_table(read_rows(path), keys)
    headers = list(table.columns)
    for name, key in zip(required, keys, strict=True):
        if (position := find_header(headers, (key,))) is None:
            raise ValueError(f"{path.name} has no column {name!r}. Use the file as split-pipe wrote it.")
        headers[position] = name
    return table.set_axis(headers, axis=1).drop(columns="", errors="ignore")


def _typed(texts: pd.Series) -> pd.Series:
    """Numbers where all are numbers. The samples 01 and 1, or 1.1 and 1.10, stay apart as text."""
    values = texts.mask(texts == "")
    numbers = pd.to_numeric(values, errors="coerce")
    is_numeric = numbers.count() == values.count() and numbers.nunique() == values.nunique()
    return numbers if is_numeric and texts.name != "sample" else values


def _check_order(recorded: pd.Series, counts: sparse.csr_matrix, path: Path) -> None:
    """Only the order of its rows ties the table to the matrix, and a spreadsheet sorts them at a click."""
    totals = pd.DataFrame({"recorded": pd.to_numeric(recorded, errors="coerce"), "summed": counts.sum(axis=1).A1})
    if totals.corr("spearman").loc["recorded", "summed"] < LOWEST_AGREEMENT:
        raise ValueError(
            f"The column {recorded.name!r} of {path.name} does not follow the matrix's totals, so its rows may have "
            "been sorted. Restore their order. If that is right, delete the column."
        )
