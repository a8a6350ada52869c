"""Reading a scREAD matrix, against pandas."""

from pathlib import Path

import numpy as np
import pandas as pd

from sc_eqvar.io import read_scread

from .common import Context, in_new_process, peak_megabytes, print_table, timed


def _read(path: Path, with_pandas: bool) -> tuple[float, float]:
    before = peak_megabytes()
    seconds, _ = timed(pd.read_csv, path, sep="\t", index_col=0) if with_pandas else timed(read_scread, path)
    return seconds, peak_megabytes() - before


def run(context: Context) -> None:
    rows = []
    for dataset in ("AD00202", "AD00204"):
        path = context.data / "scread" / f"{dataset}_expr.txt.gz"
        ours, theirs = (
            np.median([in_new_process(_read, path, flag) for _ in context.seeds(3)], axis=0) for flag in (False, True)
        )
        rows.append([dataset, ours[0], theirs[0], ours[0] / theirs[0], ours[1], theirs[1], ours[1] / theirs[1]])
    print_table("read_scread", ["", "s", "pandas s", "ratio", "MB beyond imports", "pandas MB", "ratio"], rows)
