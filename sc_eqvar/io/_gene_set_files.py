"""Gene sets from a file of any format."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._arguments.gene_sets import GENE_HEADERS, as_gene_sets, find_header, from_pairs
from .._arguments.labels import date_advice, label
from .._messages import listing, warn
from ._gene_set_lists import gmt_sets, gmx_sets, json_sets
from ._gene_set_tables import table_pairs
from ._small_files import is_workbook, read_sheet, small_file
from ._text import MAX_TITLE_ROWS, PathLike, Rows, read_lines, split_rows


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
        A GMT, GMX, GRP or JSON file, as MSigDB has them; a file with one gene a line; a CSV, TSV or Excel
        (``.xlsx``) table with one column, or with a set column and a gene column, such as the markers of
        Seurat or scanpy, regulons, or Enrichr's results; a zip archive of one of these; a dict;
        or a table with the columns ``source`` and ``target``.
    set_column, gene_column
        A table's columns, by header or by number from 0, where their headers are not the usual ones.
    sheet
        The sheet of an Excel file, if several hold data.

    Returns
    -------
    Each set's name with its genes, in the file's order and without repeats. A single list is named after
    its file. :func:`find_gene_set` finds a name from part of it. Genes with a negative ``weight`` or ``mor`` in a
    table keep that sign, which :func:`sc_eqvar.tl.pathway_scan` honours.
    """
    if isinstance(source, Mapping | pd.DataFrame):
        if isinstance(source, pd.DataFrame) and (set_column is not None or gene_column is not None):
            rows = [[label(cell) for cell in row] for row in [list(source.columns), *source.to_numpy().tolist()]]
            source = from_pairs(table_pairs(Path("table"), rows, set_column, gene_column))
        sets = as_gene_sets(source)
    else:
        with small_file(source) as path:
            sets = _read_file(path, set_column, gene_column, sheet)
    if advice := date_advice(dict.fromkeys(gene for genes in sets.values() for gene in genes)):
        warn(advice)
    return sets


def _read_file(
    path: Path, set_column: str | int | None, gene_column: str | int | None, sheet: str | None
) -> dict[str, list[str]]:
    suffixes, has_columns = {suffix.lower() for suffix in path.suffixes}, (set_column, gene_column) != (None, None)
    if is_workbook(path):
        rows = read_sheet(path, sheet)
    elif re.match(r'\s*[{\[]\s*["{]', "".join((lines := list(read_lines(path)))[:5])):
        return as_gene_sets(json_sets(path, "\n".join(lines)))
    else:
        rows = split_rows(lines, line_by_line=bool(suffixes & {".gmt", ".gmx"}), keep_blank=".gmx" in suffixes)
    if ".grp" in suffixes and len(rows) > 1 and rows[1][0].startswith(("#", ">")):
        rows = rows[1:]  # MSigDB puts the set's name first
    if ".gmx" in suffixes and not has_columns:
        sets, layout = gmx_sets(path, rows), "a name, a description and genes in each column"
    elif _is_gmt(path, rows) and not has_columns:
        sets, layout = gmt_sets(path, rows), "a name, a description and genes on each line"
    else:
        pairs = table_pairs(path, _without_comments(rows), set_column, gene_column)
        sets, layout = from_pairs(pairs), "a column of genes"
    spellings: dict[str, list[str]] = {}
    for name in sets:
        spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), []).append(name)
    if alike := [name for names in spellings.values() if len(names) > 1 for name in names]:
        warn(f"{path.name} has sets whose names differ only in spelling, which are kept apart: {listing(alike, 4)}.")
    if not any(sets.values()):
        raise ValueError(f"{path} holds no genes. It should have {layout}, separated by tabs or commas.")
    return sets


def _without_comments(rows: Rows) -> Rows:
    """Below a header, a full row is data whatever it begins with."""
    plain = [number for number, row in enumerate(rows) if not row[0].startswith(("#", ">"))]
    first = min(plain, default=len(rows))
    width = len(rows[first]) if plain else 0
    return [
        row
        for row in rows[first:]
        if not row[0].startswith(("#", ">")) or (1 < width == len(row) and " " not in row[-1])
    ]


def _is_gmt(path: Path, rows: Rows) -> bool:
    if ".gmt" in path.name.lower():
        return True
    long = [row for row in rows if len(row) > 2]
    described = sum(re.match(r"https?://|n/?a$|$", row[1], re.IGNORECASE) is not None for row in long)
    has_header = any(find_header(row, GENE_HEADERS) is not None for row in rows[:MAX_TITLE_ROWS])
    return not has_header and 2 * described > len(rows)
