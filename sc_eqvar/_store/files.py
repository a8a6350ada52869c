"""Write files whole or not at all, under safe names."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a place to write to, which becomes `path` if all goes well."""
    with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=path.parent) as folder:
        partial = Path(folder) / path.name
        yield partial
        partial.replace(path)


def file_label(number: int, name: str) -> str:
    """A user's name, made safe for any file system. The number keeps it apart from others like it."""
    return f"{number + 1}_{re.sub(r'[^A-Za-z0-9-]+', '_', name).strip('_')[:40]}"
