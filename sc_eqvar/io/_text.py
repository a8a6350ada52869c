"""Lines of a text file, whatever its compression, encoding and line ends."""

import codecs
import csv
import gzip
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from io import TextIOWrapper
from pathlib import Path
from typing import IO, Any, TypeAlias

from .._messages import logger

PathLike: TypeAlias = str | os.PathLike[str]
Rows: TypeAlias = list[list[str]]
MAX_TITLE_ROWS = 20
GZIP, ZIP, OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WEB_PAGE = re.compile(r"\s*(<!--|<(!doctype|html|head|body|title|h1|\?xml)\b)", re.IGNORECASE)
_R_ROW = re.compile(r'"[^"]*"( ("[^"]*"|[-+.\w]+))*')  # as write.table gives it by default
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing_file(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"Expected the path of a file, not a {type(path).__name__}.")
    if not (file := Path(path).expanduser()).is_file():
        cause = "is a folder: name a file in it" if file.is_dir() else "does not exist: check the path"
        raise FileNotFoundError(f"{file} {cause}.")
    return file


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """The file's bytes. Compression goes by content, since browsers unpack files and keep the name."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            while stream.peek(2)[:2] == GZIP:
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            yield stream
    except EOFError:
        raise ValueError(f"{path} is truncated: it ends in the middle of its data. Download it again.") from None
    except (gzip.BadGzipFile, zlib.error, UnicodeError) as error:
        raise ValueError(f"{path} is corrupt ({error}). Download or export it again.") from None


def read_lines(path: Path) -> Iterator[str]:
    """Without their line ends."""
    with unpacked(path) as stream, _decoded(path, stream) as lines:
        announced = False
        for line in lines:
            if not line.isascii() and _NOT_UTF8.search(line):
                line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
                if not announced:
                    announced = True
                    logger.warning(
                        f"{path.name} is not in UTF-8, and is read as Windows-1252. If names such as "
                        f"{line[:40].strip()!r} look wrong, save it as UTF-8."
                    )
            if "\0" in line:
                raise ValueError(f"{path} is not a text file, or is corrupt. Download or export it again.")
            yield line.rstrip("\n").lstrip("\ufeff")


def _decoded(path: Path, stream: Any) -> IO[str]:
    head = stream.peek(512)[:512]
    if not head:
        raise ValueError(f"{path} is empty. Download or export it again.")
    if head.startswith((ZIP, OLD_EXCEL)):
        raise ValueError(f"{path} is a zip archive or an Excel file. Unpack it, or save it as text (CSV).")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(head) // 3 < head.count(0) <= len(head) // 2 + 1:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _WEB_PAGE.match(head.decode(encoding, "ignore")):
        raise ValueError(
            f"{path} is an HTML page, not data: the server probably sent an error or a login page. "
            "Download it again, or from another address."
        )
    return TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8-sig" else "strict")


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def find_separator(lines: Iterable[str]) -> str:
    """The one in most lines, outside quotes. A tab wins a tie, since names can hold the others."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines if not is_blank(line) and not line.startswith("#")]
    n_lines = {mark: sum(mark in line for line in bare) for mark in "\t;,|"}
    if 2 * n_lines["\t"] > max(n_lines.values()):
        return "\t"
    return max(n_lines, key=lambda mark: n_lines[mark])


def split_line(line: str, separator: str) -> list[str]:
    return _trimmed(
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )


def _trimmed(cells: list[str]) -> list[str]:
    """Stripped, and without the empty ones at the end."""
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_rows(path: Path) -> Rows:
    """The rows of a small table, without blank ones."""
    return split_rows(list(read_lines(path)))


def split_rows(lines: list[str], *, line_by_line: bool = False, keep_blank: bool = False) -> Rows:
    """`line_by_line` is for formats without quoting, where a stray quote must not swallow the next lines.

    `keep_blank` keeps a second row of empty cells, which in some formats has a meaning.
    """
    has_blank_second = (
        keep_blank and len(lines) > 2 and "\t" in lines[1] and is_blank(lines[1]) and not is_blank(lines[0])
    )
    lines = [line for line in lines if not is_blank(line) and not re.fullmatch("sep=.", line.strip())]
    separator = " " if all(map(_R_ROW.fullmatch, lines[:500])) and lines else find_separator(lines[:500])
    if line_by_line:
        rows = [line.split(separator) if separator == "\t" else split_line(line, separator) for line in lines]
    else:
        try:  # a quoted cell can hold line breaks
            ended = (f"{line}\n" for line in lines)
            rows = list(csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:  # the quotes are not those of CSV
            rows = [line.split(separator) for line in lines]
    rows = [row for cells in rows if (row := _trimmed(cells))]
    return rows[:1] + [[""]] * has_blank_second + rows[1:]


def _has_numbers(row: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d*\.\d+(e-?\d+)?|\d+(e-\d+)?", cell) for cell in row[1:])


def aligned_with_header(rows: Rows) -> Rows:
    """R leaves out the header of the row names, which shifts every other header by one."""
    header, *body = rows or [[]]
    n_longer = sum(len(row) == len(header) + 1 for row in body)
    has_row_names = len(header) > 1 and n_longer > 0.9 * len(body) and len({row[0] for row in body}) == len(body)
    return [["", *header], *body] if has_row_names and (body[0][0].isdigit() or _has_numbers(body[0])) else rows
