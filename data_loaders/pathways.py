"""Write a pathway collection of MSigDB 2023.2 (CC BY 4.0), with human gene symbols, as a GMT file."""

import sys
from collections.abc import Sequence
from pathlib import Path

import sc_eqvar as eq

from ._command import new_parser, run
from ._download import source_files

MSIGDB = "https://data.broadinstitute.org/gsea-msigdb/msigdb/release/2023.2.Hs"
# Each collection's prefix and its number of sets, which shows a file that was cut short.
COLLECTIONS = {"hallmark": ("h.all", 50), "wikipathways": ("c2.cp.wikipathways", 791)}


def main(argv: Sequence[str] | None = None) -> int:
    parser = new_parser("pathways", __doc__)
    parser.add_argument("collection", choices=COLLECTIONS)
    arguments = parser.parse_args(argv)
    prefix, n_sets = COLLECTIONS[arguments.collection]
    name = f"{prefix}.v2023.2.Hs.symbols.gmt"

    def write(path: Path) -> str:
        urls = {name: [f"{(arguments.base_url or MSIGDB).rstrip('/')}/{name}"]}
        with source_files(urls, arguments.folder, arguments.cache, arguments.out) as files:
            sets = eq.io.read_gene_sets(files[name])
            if len(sets) != n_sets:
                raise ValueError(f"{name} is truncated or another release: it has {len(sets)} sets, not {n_sets}.")
        lines = ["\t".join([title, "MSigDB 2023.2.Hs", *genes]) + "\n" for title, genes in sets.items()]
        path.write_text("".join(lines), encoding="utf-8")
        return f"{n_sets} gene sets"

    return run(arguments, write)


if __name__ == "__main__":
    sys.exit(main())
