"""Gene sets from MSigDB's formats, which list each set whole: GMT, GMX and JSON."""

import json
import re
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import Any

from .._arguments.gene_sets import GENE_HEADERS, find_header, from_pairs
from .._messages import listing, logger, warn
from ._text import Rows

_WEIGHT = re.compile(r"(,\s*[-+]?\d*\.?\d+|:[-+]?\d*\.\d+)([eE][-+]?\d+)?$")
_SYMBOL = re.compile(r"[A-Z][A-Z0-9]+(orf\d+)?([-.][A-Z0-9]+)?")
_MOUSE_SYMBOL = re.compile(r"[A-Z][a-z0-9]+([-.]\w+)?")
_SET_ID = re.compile(r"N/?A|NULL|NONE|UP|DOWN|DN|BLACK|(WP|M|MM|CL|HSA|PWY|SMP)-?\d+", re.IGNORECASE)


def gmt_sets(path: Path, rows: Rows) -> dict[str, list[str]]:
    rows = [row for row in rows if not _is_remark(row)]
    first = 2 if _has_descriptions(path, rows) else 1
    if short := [row[0] for row in rows if len(row) <= first]:
        logger.info(f"{path.name}: passed over {len(short)} lines without genes: {listing(short, 3)}.")
    return _kept_apart(path, ((row[0], [_WEIGHT.sub("", gene) for gene in row[first:]]) for row in rows if row[first:]))


def gmx_sets(path: Path, rows: Rows) -> dict[str, list[str]]:
    while len(rows) > 2 and len(rows[0]) < len(rows[2]) and len(rows[0]) == 1:  # a title
        rows = rows[1:]
    columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
    return gmt_sets(path, [column for column in columns if column[0]])


def json_sets(path: Path, text: str) -> dict[str, list[str]]:
    try:
        content = json.loads(text, object_pairs_hook=tuple)  # a dict would hide a repeated name
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is truncated or not valid JSON ({error}). Download or export it again.") from None
    sets = content if isinstance(content, tuple) else [(path.name.split(".")[0], content)]
    lists: list[tuple[str, Any]] = [
        (name, dict(own).get("geneSymbols", dict(own).get("genes")) if isinstance(own, tuple) else own)
        for name, own in sets
    ]
    if not all(isinstance(own, list) and all(isinstance(gene, str | int) for gene in own) for _, own in lists):
        raise ValueError(
            f"{path} is JSON of another layout. It must map each set's name to its genes, or to an object with "
            "'geneSymbols', as MSigDB's does."
        )
    return _kept_apart(path, lists)


def _is_remark(row: list[str]) -> bool:
    """A comment or a header. A set's own name may begin with # or > too."""
    is_header = find_header(row[1:2], ("description",)) is not None and find_header(row[2:3], GENE_HEADERS) is not None
    is_prose = len(row) < 3 or all(" " in cell for cell in row[2:])
    return is_header or (row[0].startswith(("#", ">")) and is_prose)


def _has_descriptions(path: Path, rows: Rows) -> bool:
    """Files made by hand often lack them, and would then lose each set's first gene."""
    rows, members = [row for row in rows if len(row) > 1], {gene for row in rows for gene in row[2:]}
    # A set that is named after its second field, such as the targets of a regulator, is described by it.
    unnamed = [row[1] for row in rows if row[1].casefold() not in re.split(r"[\W_]+", row[0].casefold())]
    if 2 * sum(field in members for field in unnamed) <= len(rows):
        symbol = max(_SYMBOL, _MOUSE_SYMBOL, key=lambda shape: sum(map(bool, map(shape.fullmatch, members))))
        n_symbols = len({field for field in unnamed if symbol.fullmatch(field) and not _SET_ID.fullmatch(field)})
        if n_symbols <= 0.7 * len(rows):
            return True
    logger.warning(f"{path.name} seems to have no descriptions, so {listing(unnamed, 3)} are read as genes.")
    return False


def _kept_apart(path: Path, sets: Iterable[tuple[str, list[Any]]]) -> dict[str, list[str]]:
    """Different sets of one name are numbered. Merging them would make a set that nobody defined."""
    found: dict[str, list[str]] = {}
    renamed = []
    for title, members in sets:
        for name, genes in from_pairs((title, gene) for gene in members).items():
            unique, number = name, 1
            while set(found.get(unique, genes)) != set(genes):
                unique = f"{name} ({(number := number + 1)})"
            found.setdefault(unique, genes)
            renamed += [unique] * (number > 1)
    if renamed:
        warn(f"{path.name} gives different sets one name. The later ones are numbered: {listing(renamed, 4)}.")
    return found
