"""Write the blood cells of Kang et al. 2018 (GEO GSE96583, batch 2), with their donors, as an h5ad file."""

import sys
from collections.abc import Sequence
from io import StringIO
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmread

from sc_eqvar.io._text import read_lines

from ._command import new_parser, run
from ._download import source_files

GEO = "https://ftp.ncbi.nlm.nih.gov/geo"
GENES, CELLS = "GSE96583_batch2.genes.tsv.gz", "GSE96583_batch2.total.tsne.df.tsv.gz"
LANES = {
    "ctrl": ("GSM2560248_2.1.mtx.gz", "GSM2560248_barcodes.tsv.gz"),
    "stim": ("GSM2560249_2.2.mtx.gz", "GSM2560249_barcodes.tsv.gz"),
}


def addresses(base_url: str | None) -> dict[str, list[str]]:
    urls = {}
    for name in (GENES, CELLS, *LANES["ctrl"], *LANES["stim"]):
        accession = name.split("_")[0]
        folder = f"{'series' if accession.startswith('GSE') else 'samples'}/{accession[:-3]}nnn/{accession}/suppl"
        base = (base_url or GEO).rstrip("/")
        urls[name] = [f"{base}/{folder}/{name}"] + ([f"{base}/{name}"] if base_url else [])
    return urls


def _text(path: Path) -> StringIO:
    return StringIO("\n".join(read_lines(path)) + "\n")


def _table(path: Path, **options: Any) -> pd.DataFrame:
    return pd.read_csv(_text(path), sep="\t", dtype=str, keep_default_na=False, **options)


def _stem(barcodes: pd.Index) -> pd.Index:
    """A barcode that is in both lanes ends in -11 in the table of cells, and in -1 in its lane's own list."""
    return barcodes.str.split("-").str[0]


def read(files: dict[str, Path]) -> ad.AnnData:
    """The singlets that the authors gave a cell type, with their labels."""
    genes, cells = _table(files[GENES], header=None), _table(files[CELLS])
    if (
        genes.shape[1] < 2
        or not {"ind", "stim", "cell", "multiplets"} <= set(cells)
        or isinstance(cells.index, pd.RangeIndex)
    ):
        raise ValueError(f"{GENES} or {CELLS} does not have GEO's columns. Download them again.")
    parts = {}
    for condition, (matrix, barcode_list) in LANES.items():
        barcodes = pd.Index(_table(files[barcode_list], header=None)[0]).rename(None)
        text = _text(files[matrix])
        try:
            counts = sparse.csr_matrix(mmread(text, spmatrix=False).T, dtype=np.float32)
        except ValueError as error:
            raise ValueError(f"{matrix} is truncated or is not a Matrix Market file ({error}).") from None
        own = cells[cells["stim"] == condition]
        own = own.set_axis(_stem(own.index))
        if counts.shape != (len(barcodes), len(genes)) or not _stem(barcodes).isin(own.index).all():
            raise ValueError(f"{matrix}, {barcode_list} and the tables of genes and cells do not belong together.")
        own = own.loc[_stem(barcodes)].set_axis(barcodes)
        kept = ((own["multiplets"] == "singlet") & ~own["cell"].isin(["NA", ""])).to_numpy()
        obs = own.loc[kept, ["ind", "cell"]].set_axis(["donor", "cell_type"], axis=1)
        parts[condition] = ad.AnnData(counts[kept], obs=obs.astype("category"))
    adata = ad.concat(parts, label="condition", index_unique="-")
    adata.var_names = genes[1].tolist()
    adata.var_names_make_unique()
    adata.var["gene_id"] = genes[0].to_numpy()
    return adata


def main(argv: Sequence[str] | None = None) -> int:
    arguments = new_parser("kang2018", __doc__).parse_args(argv)

    def write(path: Path) -> str:
        with source_files(addresses(arguments.base_url), arguments.folder, arguments.cache, arguments.out) as files:
            adata = read(files)
        adata.write_h5ad(path)
        return f"{adata.n_obs:,} cells of {adata.obs['donor'].nunique()} donors by {adata.n_vars:,} genes"

    return run(arguments, write)


if __name__ == "__main__":
    sys.exit(main())
