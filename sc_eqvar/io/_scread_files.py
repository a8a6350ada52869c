"""The two files of a scREAD data set: a dense matrix with genes as rows, and the cells' labels."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from .._arguments.gene_sets import find_header
from .._arguments.labels import date_advice
from .._messages import listing, warn
from .._types import Array
from ._text import MAX_TITLE_ROWS, find_separator, is_blank, read_lines, read_rows, split_line

CHUNK_VALUES = 2**18


def read_matrix(path: Path) -> tuple[sparse.csr_matrix, list[str], list[str]]:
    """Cells by genes, with the names of both."""
    lines = (line for line in read_lines(path) if not is_blank(line))
    head = list(islice(lines, MAX_TITLE_ROWS))
    separator = find_separator(head)
    start, cells = _header(path, head, separator)
    body: Iterator[str] = chain(head[start:], lines)
    genes, blocks = [], []
    while chunk := list(islice(body, max(1, CHUNK_VALUES // len(cells)))):
        names, values = _parse(path, chunk, separator, len(cells), body)
        genes += names
        blocks.append(_sparse_rows(values))
    for what, names in (("gene", genes), ("cell", cells)):
        if len(repeated := pd.Index(names)[pd.Index(names).duplicated()].unique()):
            advice = date_advice(repeated) or "Use the file as scREAD gives it, or make the names unique."
            raise ValueError(f"{path} lists a {what} twice: {listing(repeated, 4)}. {advice}")
    if genes[-1].lower() in ("total", "sum"):
        raise ValueError(f"{path} ends in a row {genes[-1]!r}, which would count as a gene. Remove it.")
    counts = sparse.vstack(blocks, format="csr")
    if len(fractions := counts.data[counts.data != np.rint(counts.data)]):
        warn(f"{path.name} has values such as {fractions[0]:g}, but scREAD's are whole counts. Check how it was saved.")
    return counts.T.tocsr(), cells, genes


def _is_numeric(cells: list[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(r"[-+.,\deE]+|NA|NaN|", cell) for cell in cells[1:20])


def _header(path: Path, head: list[str], separator: str) -> tuple[int, list[str]]:
    """Where the data starts, and the cells' names."""
    rows = [split_line(line, separator) for line in head]
    for number, (row, following) in enumerate(pairwise(rows)):
        is_named = row[0].lower() in ("gene", "genes", "")
        if len(row) > 1 and (is_named or (_is_numeric(following) and not _is_numeric(row))):
            if not is_named and len(row) < len(following) - 1:
                continue  # a title
            if not is_named and not _is_numeric(row) and len(row) == len(following) - 1:
                return number + 1, row  # R leaves out the header of the row names
            return number + 1, row[1:]
        if _is_numeric(row):
            break
    raise ValueError(
        f"{path} is not a scREAD matrix, which has a header of 'Gene' and the cells' names, and then a row of "
        f"counts for each gene, separated by tabs. It starts with {listing(rows[0] if rows else [], 3)[:100]}."
    )


def _parse(path: Path, lines: list[str], separator: str, n_cells: int, rest: Iterator[str]) -> tuple[list[str], Array]:
    parts = [line.rstrip(separator + " ").partition(separator) for line in lines]
    names, texts = [part[0].strip().strip('"') for part in parts], [part[2] for part in parts]
    values = _numbers(texts, separator, n_cells)
    if values is not None and all(names):
        return names, values
    bad = next(k for k, text in enumerate(texts) if not names[k] or _numbers([text], separator, n_cells) is None)
    # Damage to a compressed file shows first as a bad row, and for certain only at its end.
    is_last = sum(1 for _ in rest) == 0 and bad == len(lines) - 1
    cells = split_line(texts[bad], separator)
    if len(cells) != n_cells:
        cause = "is truncated" if is_last and len(cells) < n_cells else "is malformed"
        problem = f"{cause}: the row of {names[bad][:40]!r} has {len(cells):,} values for {n_cells:,} cells"
    elif not names[bad]:
        problem = "has a row without a gene's name"
    else:
        value = next((cell for cell in cells if _numbers([cell], separator, 1) is None), "")
        problem = f"must hold counts, but the row of {names[bad]!r} has {value[:20]!r}"
    raise ValueError(f"{path} {problem}. Download or export it again.")


def _numbers(texts: list[str], separator: str, n_cells: int) -> Array | None:
    if not all(texts):
        return None
    for dtype in (np.int32, np.float32):  # whole numbers are parsed twice as fast
        try:
            values = np.loadtxt(texts, dtype, delimiter=separator, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            continue
        is_sound = values.shape == (len(texts), n_cells) and values.min() >= 0 and np.isfinite(values.max())
        return values if is_sound else None
    return None


def _sparse_rows(values: Array) -> sparse.csr_matrix:
    """As scipy's constructor would, several times faster."""
    stored = np.flatnonzero(values != 0)
    indptr = np.searchsorted(stored, np.arange(len(values) + 1) * values.shape[1])
    entries = values.ravel()[stored].astype(np.float32), (stored % values.shape[1]).astype(np.int32), indptr
    return sparse.csr_matrix(entries, shape=values.shape)


def read_labels(path: Path, cells: list[str], matrix: Path) -> list[str | None]:
    """Each cell's label, joined by name."""
    rows = read_rows(path)
    for number, row in enumerate(rows[:MAX_TITLE_ROWS]):
        name, label = (find_header(row, ("cellname", "cell", "barcode")), find_header(row, ("label", "celltype")))
        if name is not None and label is not None:
            start = number + 1
            break
    else:
        raise ValueError(
            f"{path} is not a scREAD label file, which has the columns 'cell_name' and 'label', separated by "
            f"tabs. It starts with {listing(rows[0] if rows else [], 3)[:100]}."
        )
    shift = int(start < len(rows) and len(rows[start]) == len(rows[start - 1]) + 1)  # R's row names
    labels: dict[str, str] = {}
    for row in rows[start:]:
        cell, text = ((row[shift:] + [""] * (max(name, label) + 1))[k] for k in (name, label))
        if labels.setdefault(cell, text) != text:
            raise ValueError(f"{path} gives the cell {cell!r} two labels. Download it again.")
    spelling = {cell.casefold(): cell for cell in labels}
    if len(spelling) == len(labels) and len({cell.casefold() for cell in cells}) == len(cells):
        cells = [spelling.get(cell.casefold(), cell) for cell in cells]
    if missing := [cell for cell in cells if cell not in labels]:
        cause = "belongs to another matrix" + ("" if len(missing) == len(cells) else ", or is truncated")
        raise ValueError(
            f"{path} {cause}: it lacks {len(missing):,} of the {len(cells):,} cells of {matrix.name}, such as "
            f"{missing[0]!r}. Use the label file of the same data set."
        )
    if len(labels) > len(cells):
        raise ValueError(
            f"{path} belongs to another matrix: it labels {len(labels):,} cells, and {matrix.name} has "
            f"{len(cells):,}. Use the label file of the same data set, or cut it to the same cells."
        )
    return [labels[cell] if labels[cell] not in ("", "NA") else None for cell in cells]
