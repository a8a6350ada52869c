"""Write the package's table of genes, from HGNC's complete set (CC0) and MGI's list of Ensembl IDs (CC BY 4.0)."""

import gzip
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ._command import new_parser, run
from ._download import source_files

SOURCES = {
    "hgnc_complete_set.txt": "https://storage.googleapis.com/public-download-files/hgnc/tsv/tsv",
    "MRK_ENSEMBL.rpt": "https://www.informatics.jax.org/downloads/reports",
}
HUMAN_COLUMNS = {"symbol": "symbol", "ensembl_gene_id": "ensembl", "prev_symbol": "previous", "mgd_id": "mgi"}
MOUSE_COLUMNS = {0: "mgi", 1: "symbol", 5: "ensembl"}  # the file has no header


def gene_table(human: pd.DataFrame, mouse: pd.DataFrame) -> pd.DataFrame:
    """Lists within a cell are joined by bars.

    A previous symbol that two genes have had, or one has now, is left out.
    """
    owners, current = defaultdict(set), set(human["symbol"].str.casefold())
    for symbol, names in zip(human["symbol"], human["previous"], strict=True):
        for name in names.split("|"):
            owners[name.casefold()].add(symbol)
    is_clear = {name for name, symbols in owners.items() if len(symbols) == 1 and name not in current}
    mouse = mouse.drop_duplicates("mgi").set_index("mgi")
    ids = human["mgi"].str.split("|").map(lambda own: [one for one in own if one in mouse.index])
    human = human.assign(
        previous=[
            "|".join(name for name in names.split("|") if name.casefold() in is_clear) for names in human["previous"]
        ],
        orthologues=ids.map(lambda own: "|".join(mouse["symbol"][one] for one in own)),
    )
    mouse = mouse.loc[sorted({one for own in ids for one in own})].assign(previous="", orthologues="")
    table = pd.concat(
        [human.assign(species="human").sort_values("symbol"), mouse.assign(species="mouse").sort_values("symbol")]
    )
    return table[["species", "symbol", "ensembl", "previous", "orthologues"]]


def write_table(table: pd.DataFrame, path: Path) -> str:
    path.write_bytes(gzip.compress(table.to_csv(sep="\t", index=False, lineterminator="\n").encode(), mtime=0))
    return " and ".join(f"{count:,} {species} genes" for species, count in table["species"].value_counts().items())


def main(argv: Sequence[str] | None = None) -> int:
    arguments = new_parser("genes", __doc__).parse_args(argv)

    def write(path: Path) -> str:
        urls = {name: [f"{(arguments.base_url or site).rstrip('/')}/{name}"] for name, site in SOURCES.items()}
        with source_files(urls, arguments.folder, arguments.cache, arguments.out) as files:
            of_hgnc, of_mgi = files.values()
            human, mouse = _read(of_hgnc, HUMAN_COLUMNS, 0), _read(of_mgi, MOUSE_COLUMNS, None)
            if not mouse["mgi"].isin(human["mgi"].str.split("|").explode()).any():
                raise ValueError(f"{of_mgi.name} has none of the mouse genes that {of_hgnc.name} names.")
        return write_table(gene_table(human, mouse), path)

    return run(arguments, write)


def _read(path: Path, columns: dict[Any, str], header: int | None) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, sep="\t", header=header, usecols=list(columns), dtype=str, keep_default_na=False)
    except ValueError as error:
        raise ValueError(f"{path.name} is not the table that was expected: {error}.") from None
    return table.rename(columns=columns).fillna("")


if __name__ == "__main__":
    sys.exit(main())
