"""The command that takes an earlier run to a second cohort."""

from argparse import Namespace
from pathlib import Path

from .. import get, io, tl
from .._messages import Notes
from .._store.uns import result_keys
from .inputs import gene_aliases, input_paths, named_files, open_inputs, subset_mask
from .output import DOUBTFUL, Folder, output_folder

FLAGS = ["groupby", "sample_key", "splitby", "trait", "interaction", "library_key", "covariates", "gene_symbols"]
FLAGS += ["layer", "use_raw", "depth_key", "fdr", "rng", "n_jobs"]


def replicate(arguments: Namespace) -> int:
    path, labels = Path(arguments.result).expanduser(), [text.partition("=") for text in arguments.label]
    path = path / "result.h5ad" if (path / "result.h5ad").is_file() else path
    if malformed := [ours for ours, separator, _ in labels if not separator]:
        raise ValueError(f"--label takes FIRST=SECOND, such as ctrl=healthy, not {malformed[0]!r}.")
    inputs, expected = [path, *input_paths(arguments)], ("result.h5ad", "report.html", "replication.csv")
    with (
        output_folder(Path(arguments.out), arguments.overwrite, inputs, expected) as folder,
        io.open_anndata(path) as adata,
        open_inputs(arguments, reading := Notes()) as (other, implied),
    ):
        if not (keys := result_keys(adata)):
            raise ValueError(f"{path.name} holds no result. Name the folder that 'sc-eqvar run' or 'scan' wrote.")
        settings = implied | {name: value for name in FLAGS if (value := getattr(arguments, name)) is not None}
        settings = {name: value for name, value in settings.items() if name in FLAGS}
        settings |= {"sample_key": False} if arguments.no_donors else {}
        settings |= {
            "mask_obs": subset_mask(other, arguments.subset),
            "gene_aliases": gene_aliases(arguments.gene_aliases),
        }
        tl.replicate(adata, other, key=keys[0], labels={ours: theirs for ours, _, theirs in labels}, **settings)
        subject = [
            Path(arguments.result).name,
            *(f"replicated in {one.name}" for _, one in named_files(arguments.input)),
        ]
        Folder(folder, arguments.figures, arguments.n_jobs).write_results(
            adata, keys[:1], subject, caveats=reading.caveats
        )
        table = get.replication(adata, key=keys[0])
    print(f"Open {Path(arguments.out) / 'report.html'}")
    return DOUBTFUL if len(table) and table["pval"].isna().all() else 0
