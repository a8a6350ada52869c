"""Gene sets from GMT files, plain lists and tables."""

import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._arguments.gene_sets import GENE_HEADERS, SET_HEADERS, as_gene_sets, find_header, from_pairs
from .._arguments.labels import date_advice, label
from .._messages import listing, logger, warn
from ._text import ZIP, PathLike, existing_file, first_bytes, read_rows

Rows = list[list[str]]
Pairs = Iterator[tuple[str, str]]
MAX_TITLE_ROWS = 20


def read_gene_sets(
    source: PathLike | Mapping[str, Iterable[Any]] | pd.DataFrame,
    *,
    set_column: str | int | None = None,
    gene_column: str | int | None = None,
    sheet: str | None = None,
) -> dict[str, list[str]]:
    """Read gene sets, or one list of genes.

    The encoding, separator, compression and any title rows are found from the content.

    Parameters
    ----------
    source
        A GMT file; a file with one gene a line; a CSV, TSV or Excel (``.xlsx``) table with one column, or
        with a set column and a gene column; a dict; or a table with the columns ``source`` and ``target``.
    set_column, gene_column
        A table's columns, by header or by number from 0, where their headers are not the usual ones.
    sheet
        The sheet of an Excel file, if several hold data.

    Returns
    -------
    Each set's name with its genes, in the file's order and without repeats. A single list is named after
    its file. :func:`find_gene_set` finds a name from part of it.
    """
    if isinstance(source, Mapping | pd.DataFrame):
        if isinstance(source, pd.DataFrame) and (set_column is not None or gene_column is not None):
            rows = [[label(cell) for cell in row] for row in [list(source.columns), *source.to_numpy().tolist()]]
            source = from_pairs(_table_pairs(Path("table"), rows, set_column, gene_column))
        sets = as_gene_sets(source)
    else:
        path = existing_file(source)
        rows = _read_sheet(path, sheet) if first_bytes(path) == ZIP else read_rows(path)
        if path.suffix.lower() == ".grp" and len(rows) > 1 and rows[1][0].startswith(("#", ">")):
            rows = rows[1:]  # MSigDB puts the set's name first
        rows = [row for row in rows if not row[0].startswith(("#", ">"))]
        is_gmt = set_column is None and gene_column is None and _is_gmt(path, rows)
        sets = from_pairs(_gmt_pairs(path, rows) if is_gmt else _table_pairs(path, rows, set_column, gene_column))
        if not any(sets.values()):
            layout = "a name, a description and genes on each line" if is_gmt else "a column of genes"
            raise ValueError(f"{path} holds no genes. It should have {layout}, separated by tabs or commas.")
    if advice := date_advice(dict.fromkeys(gene for genes in sets.values() for gene in genes)):
        warn(advice)
    return sets


def _read_sheet(path: Path, sheet: str | None) -> Rows:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            with path.open("rb") as file:
                tables = pd.read_excel(file, None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError) as error:
        raise ValueError(f"{path} is truncated, corrupt or not an Excel workbook ({error}). Save it again.") from None
    filled = [name for name, table in tables.items() if not table.empty]
    if sheet not in tables and (sheet is not None or len(filled) > 1):
        raise ValueError(f"Choose a `sheet` of {path}: one of {listing(filled)}.")
    if not filled:
        return []
    rows = [[label(cell).strip() for cell in row] for row in tables[sheet or filled[0]].to_numpy()]
    first = min((k for row in rows for k, cell in enumerate(row) if cell), default=0)
    return [row[first : max(k for k, cell in enumerate(row) if cell) + 1] for row in rows if any(row)]


def _is_gmt(path: Path, rows: Rows) -> bool:
    if ".gmt" in path.name.lower():
        return True
    long = [row for row in rows if len(row) > 2]
    described = sum(re.match(r"https?://|n/?a$|$", row[1], re.IGNORECASE) is not None for row in long)
    has_header = any(find_header(row, GENE_HEADERS) is not None for row in rows[:MAX_TITLE_ROWS])
    return not has_header and 2 * described > len(rows)


def _gmt_pairs(path: Path, rows: Rows) -> Pairs:
    rows = [
        row
        for row in rows
        if find_header(row[1:2], ("description",)) is None or find_header(row[2:3], GENE_HEADERS) is None
    ]
    members = {gene for row in rows for gene in row[2:]}
    # Files made by hand often lack the description, and would then lose each set's first gene.
    first = 1 if 2 * sum(len(row) > 1 and row[1] in members for row in rows) > len(rows) else 2
    if short := [row[0] for row in rows if len(row) <= first]:
        logger.info(f"{path.name}: passed over {len(short)} lines without genes: {listing(short, 3)}.")
    return ((row[0], gene) for row in rows for gene in row[first:])


def _table_pairs(path: Path, rows: Rows, set_column: str | int | None, gene_column: str | int | None) -> Pairs:
    start, name, gene = _layout(path, rows, set_column, gene_column)
    current = path.name.removesuffix(".gz").rsplit(".", 1)[0] if name is None else ""
    header = rows[start - 1] if start else None
    for row in rows[start:]:
        if row == header:  # files that were joined repeat it
            continue
        if name is not None and name < len(row):
            current = row[name] or current  # merged cells name a set only in its first row
        cells = row if gene is None else row[gene : gene + 1]
        if name is not None and not current and any(cells):
            raise ValueError(f"In {path}, the gene {cells[0]!r} belongs to no set. Fill in the set's name.")
        for cell in cells:
            yield from ((current, part) for part in re.split(r"[,;|\n]", cell) if part.strip())


def _layout(
    path: Path, rows: Rows, set_column: str | int | None, gene_column: str | int | None
) -> tuple[int, int | None, int | None]:
    """The first row of data, the column of sets, and that of genes. None is one set, and every cell."""
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    for number, row in enumerate(rows[:MAX_TITLE_ROWS]):
        name, gene = _column(row, set_column, SET_HEADERS), _column(row, gene_column, GENE_HEADERS)
        is_header = find_header(row, GENE_HEADERS) is not None or gene_column in row or set_column in row
        if is_header and gene is not None and (name is not None or set_column is None) and len(row) >= min(width, 2):
            if name is None and len(row) == 2 and _repeats(rows[number + 1 :], 1 - gene):
                name = 1 - gene
            return number + 1, name, gene
    if isinstance(set_column, str) or isinstance(gene_column, str):
        wanted = [column for column in (set_column, gene_column) if isinstance(column, str)]
        raise ValueError(
            f"{path} has no header with {listing(wanted)}. It starts with {listing(rows[0] if rows else [])}."
        )

    # With no header, a title is told by its spaces, which gene names lack, or by being narrower than the table.
    start = 0
    while start < len(rows) and (len(rows[start]) == 1 < width or (width == 1 and _is_title(rows[start][0]))):
        start += 1
    if gene_column is not None or width <= 1 or len(rows) - start == 1:
        if gene_column is None and any(len(row) > 1 for row in rows[start:]) and len(rows) - start > 1:
            raise _unclear(path, next(row for row in rows[start:] if len(row) > 1))
        return start, set_column, gene_column
    if width == 2 and _repeats(rows[start:], 0) and find_header(rows[start], SET_HEADERS) is None:
        return start, 0, 1
    raise _unclear(path, rows[start])


def _is_title(text: str) -> bool:
    return " " in text and not date_advice([text])


def _column(row: list[str], given: str | int | None, known: tuple[str, ...]) -> int | None:
    if isinstance(given, str):
        return row.index(given) if given in row else None
    return find_header(row, known) if given is None else given


def _repeats(rows: Rows, column: int) -> bool:
    """Whether a column holds few distinct names, as a column of sets does."""
    values = [row[column] for row in rows if len(row) == 2]
    n_others = len({row[1 - column] for row in rows if len(row) == 2})
    is_text = not any(re.fullmatch(r"[-+.,\deE]+", value) for value in values)
    return is_text and 0 < len(set(values)) <= len(values) / 2 and len(set(values)) < n_others


def _unclear(path: Path, row: list[str]) -> ValueError:
    return ValueError(
        f"Cannot tell which column of {path} holds the genes: a row reads {listing(row, 5)}. Head the columns "
        "'set' and 'gene', or give `gene_column=` and `set_column=`. A GMT file needs the suffix .gmt."
    )
