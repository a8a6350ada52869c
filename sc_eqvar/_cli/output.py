"""The output folder, which receives all of a run's files or none."""

import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from anndata import AnnData

from .._store.files import PARTIAL_PREFIX

# Every name that a command can write. Overwriting removes these alone, so that none goes stale.
_OURS = re.compile(
    r"result\.h5ad|report\.html|network_\d+_[\w-]*\.(graphml|png)"
    r"|(edges|cells|genes|diagnostics|cutoff_curve|shared_edges|edge_stability|pathway_scan)\.csv"
    r"|differential_(edges|genes|summary)\.csv"
    r"|(depth|traces|networks|positions|(cutoff_curve|shared_edges|differential_edges|pathway_scan)(_\d+_[\w-]*)?)\.png"
)


@contextmanager
def output_folder(folder: Path, overwrite: bool, inputs: Iterable[Path]) -> Iterator[Path]:
    """Check `folder` before any work, and yield a place whose files move there at the end."""
    folder = folder.expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder with --out.")
    earlier = [path for path in folder.glob("*") if _OURS.fullmatch(path.name)]
    for given in map(Path.resolve, inputs):
        if folder.resolve().is_relative_to(given) or given in map(Path.resolve, earlier):
            raise ValueError(f"Writing to {folder} would change the input {given.name}. Choose another --out.")
    if earlier and not overwrite:
        raise ValueError(f"{folder} already holds {min(earlier).name}. Choose another --out, or pass --overwrite.")
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=nearest) as staging:
        yield Path(staging)
        folder.mkdir(parents=True, exist_ok=True)
        written = [path.replace(folder / path.name) for path in list(Path(staging).iterdir())]
        for stale in set(earlier) - set(written):
            stale.unlink(missing_ok=True)


def write_result(adata: AnnData, key: str, folder: Path) -> None:
    """Without the matrix, which may be an atlas. Every reader and plot works from this file."""
    obs, var = (pd.DataFrame(index=pd.Index(list(names), dtype=object)) for names in (adata.obs_names, adata.var_names))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* names are not unique")
        AnnData(obs=obs, var=var, uns={key: adata.uns[key]}).write_h5ad(folder / "result.h5ad")
