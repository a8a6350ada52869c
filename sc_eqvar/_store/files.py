"""Write files whole or not at all, under safe names."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

PARTIAL_PREFIX = ".partial-"
PARTIAL_NAME = re.compile(r"\.partial-[a-z0-9_]{8}")  # as tempfile makes them
_LOCK = ".lock"


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A folder for unfinished files. Its lock tells it from one that a killed run left."""
    with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=parent) as folder:
        lock = FileLock(Path(folder) / _LOCK, timeout=1)
        with suppress(OSError, NotImplementedError):  # where locks do not work, nothing is cleared away either
            lock.acquire()
        try:
            (files := Path(folder) / "files").mkdir()
            yield files
        finally:
            lock.release()


def clear_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{PARTIAL_PREFIX}*"):
        if PARTIAL_NAME.fullmatch(folder.name) and folder.is_dir() and not folder.is_symlink():
            with suppress(OSError, NotImplementedError):  # a lock that is held raises a TimeoutError
                with FileLock(folder / _LOCK, timeout=0):
                    pass
                shutil.rmtree(folder)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a place to write to, which becomes `path` if all goes well."""
    with staging_folder(path.parent) as folder:
        yield (partial := folder / path.name)
        partial.replace(path)


def is_same_file(one: Path, other: Path) -> bool:
    """However they are spelt: through links, `~`, or another case on a disk that ignores it."""
    try:
        return one.expanduser().samefile(other.expanduser())
    except (OSError, RuntimeError):
        return False


def file_label(number: int, name: str) -> str:
    """A user's name, made safe for any file system. The number keeps it apart from others like it."""
    return f"{number + 1}_{re.sub(r'[^A-Za-z0-9-]+', '_', name).strip('_')[:40]}"
