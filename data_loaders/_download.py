"""Downloads that leave nothing bad in the cache."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pooch
import requests

from sc_eqvar._store.files import is_same_file
from sc_eqvar.io._text import GZIP, first_bytes, read_lines

TIMEOUT = 60


def fetch(name: str, urls: Sequence[str], cache: Path) -> Path:
    """The cached file, or else the first address that gives a whole text file."""
    causes = []
    for url in urls:
        try:
            return Path(pooch.retrieve(url, None, name, cache, downloader=_checked_download))
        except requests.HTTPError as error:
            causes.append(f"{url}: the server answered {str(error).split(' for url')[0]}")
        except (requests.exceptions.ChunkedEncodingError, requests.exceptions.ContentDecodingError):
            causes.append(f"{url}: the download was cut off midway")
        except requests.RequestException as error:
            causes.append(f"{url}: no answer ({type(error).__name__})")
        except ValueError as error:
            causes.append(f"{url}: {error}")
    raise OSError(
        f"Could not download {name}. {'; '.join(causes)}. Try again, give another address with --base-url, "
        "or download it by hand and name its folder with --from."
    )


def _checked_download(url: str, partial: str, registry: Any) -> None:
    """pooch moves the file into the cache only if this returns."""
    pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=2**16, timeout=TIMEOUT)(url, partial, registry)
    try:
        for _ in read_lines(Path(partial)):
            pass
        # A server need not state the length, and plain text has no checksum: its last line end must do.
        if not first_bytes(Path(partial)).startswith(GZIP) and not Path(partial).read_bytes().endswith(b"\n"):
            raise ValueError("the file is truncated: it ends in the middle of a line")
    except ValueError as error:
        raise ValueError(str(error).replace(partial, "the file").split(". ")[0]) from None


@contextmanager
def source_files(urls: dict[str, list[str]], folder: Path | None, cache: Path, out: Path) -> Iterator[dict[str, Path]]:
    """The named files, from the user's folder or else downloaded. Downloads that prove unusable are removed."""
    if folder is not None:
        paths = {name: _in_folder(name, folder) for name in urls}
        if any(is_same_file(path, out) for path in paths.values()):
            raise ValueError(f"{out} is one of the source's files. Choose another --out.")
        yield paths
        return
    paths = {name: fetch(name, own, cache) for name, own in urls.items()}
    try:
        yield paths
    except ValueError as error:
        for path in paths.values():
            path.unlink(missing_ok=True)
        raise ValueError(f"{error} The downloads were removed from the cache.") from None


def _in_folder(name: str, folder: Path) -> Path:
    for path in (folder / name, folder / name.removesuffix(".gz")):
        if path.is_file():
            return path
    raise FileNotFoundError(f"{folder} has no {name}. Put it there, or leave out --from to download it.")
