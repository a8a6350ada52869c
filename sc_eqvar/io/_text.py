"""Lines of a text file, whatever its compression, encoding and line ends."""

import codecs
import csv
import gzip
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from io import TextIOWrapper
from pathlib import Path
from typing import IO, Any, TypeAlias

from .._messages import logger

PathLike: TypeAlias = str | os.PathLike[str]
GZIP, ZIP, OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WEB_PAGE = re.compile(r"\s*(<!--|<(!doctype|html|head|body|title|h1|\?xml)\b)", re.IGNORECASE)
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


def read_lines(path: Path) -> Iterator[str]:
    """Without their line ends. Compression goes by content, since browsers unpack files and keep the name."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            while stream.peek(2)[:2] == GZIP:
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            announced = False
            for line in stack.enter_context(_decoded(path, stream)):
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
    except EOFError:
        raise ValueError(f"{path} is truncated: it ends in the middle of its data. Download it again.") from None
    except (gzip.BadGzipFile, zlib.error, UnicodeError) as error:
        raise ValueError(f"{path} is corrupt ({error}). Download or export it again.") from None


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


def read_rows(path: Path) -> list[list[str]]:
    """The rows of a small table, without blank ones."""
    lines = [line for line in read_lines(path) if not is_blank(line) and not re.fullmatch("sep=.", line.strip())]
    separator = find_separator(lines[:500])
    try:  # a quoted cell can hold line breaks
        rows = list(
            csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
        )
    except csv.Error:  # the quotes are not those of CSV
        rows = [line.split(separator) for line in lines]
    return [row for cells in rows if (row := _trimmed(cells))]
