"""Write a scREAD disease data set and its control (Jiang et al. 2020) as one h5ad file."""

import sys
from collections.abc import Sequence
from pathlib import Path

import sc_eqvar as eq

from ._command import new_parser, run
from ._download import source_files

# Each site, with its folder of label files. Which of them answers today is not known.
SITES = (
    ("https://bmblx.bmi.osumc.edu/ssread_download", "expression"),
    ("https://bmbl.bmi.osumc.edu/downloadFiles/scread", "label"),
    ("https://cloud.osubmi.com/downloadFiles/scread", "label"),
)


def pair_of(disease: str) -> dict[str, str]:
    """The conditions and their IDs, with the control first."""
    catalogue = eq.io.scread_catalogue().set_index("id")
    if disease not in catalogue.index:
        raise ValueError(f"scREAD has no data set {disease!r}. sc_eqvar.io.scread_catalogue() lists them.")
    if cases := list(catalogue.index[catalogue["control"] == disease]):
        raise ValueError(f"{disease} is a control. Name one of its disease sets: {', '.join(cases)}.")
    return {"control": catalogue.loc[disease, "control"], catalogue.loc[disease, "condition"]: disease}


def addresses(dataset: str, base_url: str | None) -> dict[str, list[str]]:
    matrix, labels = f"{dataset}_expr.txt.gz", f"{dataset}_cell_label.txt.gz"
    if base_url is None:
        return {
            matrix: [f"{site}/expression/{matrix}" for site, _ in SITES],
            labels: [f"{site}/{folder}/{labels}" for site, folder in SITES],
        }
    base = base_url.rstrip("/")
    return {
        matrix: [f"{base}/{folder}{matrix}" for folder in ("expression/", "")],
        labels: [f"{base}/{folder}{labels}" for folder in ("label/", "expression/", "")],
    }


def main(argv: Sequence[str] | None = None) -> int:
    parser = new_parser("scread", __doc__)
    parser.add_argument("disease", type=str.upper, help="the ID of a disease data set, such as AD00204")
    arguments = parser.parse_args(argv)

    def write(path: Path) -> str:
        pair = pair_of(arguments.disease)
        if arguments.disease.startswith("AD001") and arguments.folder is None and arguments.base_url is None:
            raise ValueError(f"{arguments.disease} comes from Synapse, and scREAD has no files for it. Use --from.")
        urls = {name: own for dataset in pair.values() for name, own in addresses(dataset, arguments.base_url).items()}
        with source_files(urls, arguments.folder, arguments.cache, arguments.out) as files:
            matrices, labels = (
                {condition: files[f"{dataset}_{kind}.txt.gz"] for condition, dataset in pair.items()}
                for kind in ("expr", "cell_label")
            )
            adata = eq.io.read_scread(matrices, labels=labels)
        adata.write_h5ad(path)
        return f"{adata.n_obs:,} cells by {adata.n_vars:,} genes"

    return run(arguments, write)


if __name__ == "__main__":
    sys.exit(main())
