"""Gene sets from tables and plain lists."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from .._arguments.gene_sets import GENE_HEADERS, SET_HEADERS, WEIGHT_HEADERS, find_header, weighted
from .._arguments.labels import date_advice
from .._messages import listing, logger, warn
from ._text import MAX_TITLE_ROWS, Rows, aligned_with_header

# A table with one of these is the result of a test, whose genes R and pandas may keep as row names.
STATISTIC_HEADERS = ("pval", "pvals", "pvaladj", "pvalue", "padj", "avglog2fc", "avglogfc", "logfc", "log2foldchange")
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")


def table_pairs(
    path: Path, rows: Rows, set_column: str | int | None, gene_column: str | int | None
) -> Iterator[tuple[str, str]]:
    if set_column is None and gene_column is None:
        rows = _without_row_numbers(_with_plain_header(rows))
    if not isinstance(set_column, int) and not isinstance(gene_column, int):
        rows = aligned_with_header(rows)
    start, name, gene = _layout(path, rows, set_column, gene_column)
    current = path.name.removesuffix(".gz").rsplit(".", 1)[0] if name is None else ""
    header = rows[start - 1] if start else []
    body = [row for row in rows[start:] if row != header]  # files that were joined repeat it
    _comment_on(path, header, body, name, gene)
    library = (
        find_header(header, ("geneset",)) if set_column is None and name == find_header(header, ("term",)) else None
    )
    is_prefixed = name is not None and library is not None and len({row[library] for row in body}) > 1
    # clusterProfiler joins genes with slashes, which elsewhere can be part of a name.
    marks = "[,;|\n/]" if gene is not None and gene == find_header(header, ("geneid", "coreenrichment")) else "[,;|\n]"
    weight = find_header(header, WEIGHT_HEADERS)
    for row in body:
        if name is not None and name < len(row) and row[name]:  # merged cells name a set only in its first row
            current = f"{row[library or 0]}: {row[name]}" if is_prefixed else row[name]
        cells = row if gene is None else row[gene : gene + 1]
        if name is not None and not current and any(cells):
            raise ValueError(f"In {path}, the gene {cells[0]!r} belongs to no set. Fill in the set's name.")
        for cell in cells:
            is_python_list = re.match(r"[\[({]+'", cell)
            parts = re.findall("'([^']+)'", cell) if is_python_list else re.split(marks, cell)
            yield from (
                (current, weighted(part, row[weight] if weight is not None and weight < len(row) else ""))
                for part in parts
                if part.strip()
            )


def _with_plain_header(rows: Rows) -> Rows:
    """Mend the headers of pySCENIC, which are three rows, and of tests whose genes are the row names."""
    if len(rows) > 3 and "TargetGenes" in rows[1] and rows[2][:1] == ["TF"]:
        return [["TF", *rows[1][1:]], *rows[3:]]
    header, *body = aligned_with_header(rows) or [[]]
    is_result = header[:1] == [""] and find_header(header, STATISTIC_HEADERS) is not None
    if is_result and find_header(header, GENE_HEADERS) is None and not all(row[0].isdigit() for row in body):
        return [["gene", *header[1:]], *body]
    if {"ID", "Description"} <= set(header) and find_header(header, ("geneid", "coreenrichment")) is not None:
        return [["term" if cell == "Description" else cell for cell in header], *body]
    return rows


def _without_row_numbers(rows: Rows) -> Rows:
    """A vector as R or pandas writes it: a header such as "x" or 0, then a number and a gene in each row."""
    header, *body = rows or [[]]
    if not body or not (len(header) == 1 or (len(header) == 2 and not header[0])):
        return rows
    is_numbered = all(len(row) == 2 and row[0].isdigit() for row in body) and len({row[0] for row in body}) == len(body)
    if is_numbered and (header[-1] in ("x", "0") or not any(_NUMBER.fullmatch(row[1]) for row in body)):
        return [["gene"], *(row[1:] for row in body)]
    return rows


def _comment_on(path: Path, header: list[str], body: Rows, name: int | None, gene: int | None) -> None:
    if find_header(header, STATISTIC_HEADERS) is not None:
        logger.info(
            f"{path.name}: every row is taken, whatever its p-value or sign. Filter the table first if need be."
        )
    for position, title in enumerate(header if name is None and gene is not None else []):
        labels = {row[position] for row in body if position < len(row)}
        if position != gene and 1 < len(labels) <= len(body) / 2 and not any(map(_NUMBER.fullmatch, labels)):
            warn(f"{path.name} is read as one list. If its column {title!r} names sets, give it as `set_column=`.")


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
        "'set' and 'gene', or give `gene_column=` and `set_column=`. A file with a set on each line needs the suffix "
        ".gmt, and one with a set in each column .gmx."
    )
