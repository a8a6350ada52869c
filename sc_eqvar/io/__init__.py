"""File formats: scREAD and gene sets in, tables and graphs out."""

from .._arguments.set_names import find_gene_set
from ._export import write_csv, write_graphml
from ._gene_set_files import read_gene_sets
from ._lazy import open_anndata
from ._report import view_report, write_report
from ._scread import read_scread, scread_catalogue

__all__ = [
    "find_gene_set",
    "open_anndata",
    "read_gene_sets",
    "read_scread",
    "scread_catalogue",
    "view_report",
    "write_csv",
    "write_graphml",
    "write_report",
]
