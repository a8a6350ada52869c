"""A folder of finished results, from which a scan resumes. Its layout is in docs/format.md."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from .._messages import listing
from .._store.files import PARTIAL_PREFIX, atomically
from .task import FAILED, Rows

FORMAT_VERSION = 1
MANIFEST = "scan.json"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """With no folder it remembers nothing. Files are named by digest, since users' names can be any text."""

    def __init__(self, folder: str | os.PathLike[str] | None, settings: dict[str, Any]) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        self._manifest: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "settings": json.loads(json.dumps(settings, default=lambda number: number.item())),
        }
        if self.folder is not None:
            self._check(self.folder)

    def _check(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"`checkpoint` must be a folder, but {folder} is a file.")
        if (stored := self._read(MANIFEST)) is None:
            if any(not path.name.startswith((PARTIAL_PREFIX, ".DS_Store")) for path in folder.glob("*")):
                raise self._refusal(f"is not empty, and has no readable {MANIFEST}")
            return
        if stored.get("format_version", 0) > FORMAT_VERSION:
            raise ValueError(f"The checkpoint {folder} was written by a later release. Upgrade sc_eqvar.")
        # A setting that a later release adds must default to the earlier behaviour, so only stored ones count.
        settings, theirs = self._manifest["settings"], stored.get("settings") or {"settings": ""}
        if changed := [name for name, value in theirs.items() if settings.get(name) != value]:
            raise self._refusal(f"is from a scan that differs in {listing(changed)}")

    def claim_split(self, split: str, fingerprint: str) -> None:
        """Check a cell type's data against what its stored results came from."""
        name = f"data-{digest(split)[:24]}.json"
        if (stored := self._read(name)) is None:
            if self._read(MANIFEST) is None:
                self._write(MANIFEST, self._manifest)
            self._write(name, {"split": split, "fingerprint": fingerprint})
        elif stored.get("fingerprint") != fingerprint:
            raise self._refusal(f"is from other data: the cells of {split!r} have other values or labels")

    def load(self, split: str, gene_set: str, fingerprint: str) -> Rows | None:
        stored = self._read(self._name(split, gene_set)) or {}
        return stored.get("rows") if stored.get("fingerprint") == fingerprint else None

    def save(self, split: str, gene_set: str, fingerprint: str, rows: Rows) -> None:
        if not any(row["status"].startswith(FAILED) for row in rows):  # those are worth another try
            entry = {"split": split, "gene_set": gene_set, "fingerprint": fingerprint, "rows": rows}
            self._write(self._name(split, gene_set), entry)

    def _name(self, split: str, gene_set: str) -> str:
        return f"result-{digest([split, gene_set])[:24]}.json"

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"The checkpoint {self.folder} {cause}. Give a new folder, or delete this one.")

    def _read(self, name: str) -> dict[str, Any] | None:
        """None for a file that is missing or damaged, whose work is then done again."""
        try:
            content = None if self.folder is None else json.loads((self.folder / name).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return content if isinstance(content, dict) else None

    def _write(self, name: str, content: dict[str, Any]) -> None:
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)
            with atomically(self.folder / name) as partial:
                partial.write_text(json.dumps(content))
