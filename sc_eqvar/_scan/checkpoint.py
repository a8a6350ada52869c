"""A folder of finished results, from which a scan resumes. Its layout is in docs/format.md."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._compare.comparison import Comparison
from .._compare.pairs.matching import match_quantiles, match_trend
from .._messages import Notes, listing
from .._store.earlier.checkpoints import present_row, settings_of
from .._store.files import PARTIAL_NAME, atomically, clear_abandoned
from .._store.records import FORMAT_VERSION
from .._types import Array
from .._version import __version__
from .table import Rows, has_failed

MANIFEST = "scan.json"
_OWN_NAME = re.compile(rf"scan\.json|(data|result)-[0-9a-f]{{24}}\.json|\.DS_Store|{PARTIAL_NAME.pattern}")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """With no folder it remembers nothing. Files are named by digest, since users' names can be any text."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder is not None and self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"`checkpoint` must be a folder, but {self.folder} is a file.")
        self._names = [] if self.folder is None else sorted(path.name for path in self.folder.glob("*"))
        # Each cell type's file holds a copy, which stands in for a damaged manifest.
        copies = ((self._read(name) or {}).get("scan") for name in self._names if name.startswith("data-"))
        self._manifest: dict[str, Any] = next(
            (copy for copy in [self._read(MANIFEST), *copies] if copy and _is_manifest(copy)), {}
        )
        if self._manifest.get("format_version", 0) > FORMAT_VERSION:
            raise ValueError(f"The checkpoint {self.folder} was written by a later release. Upgrade sc_eqvar.")
        if not self._manifest and not self._is_all_ours:
            raise self._refusal("holds other files, and no record of a scan")
        self._is_trusted = bool(self._manifest)
        if self._manifest:
            self._manifest["settings"] = settings_of(self._manifest["settings"], self.format_version)

    @property
    def format_version(self) -> int:
        return int(self._manifest.get("format_version", FORMAT_VERSION))

    @property
    def release(self) -> str:
        """The one that began it."""
        return str(self._manifest.get("package_version", "0.1.0")) if self._manifest else __version__

    def began_with(self, setting: str, default: Any = None) -> Any:
        return self._manifest.get("settings", {}).get(setting, default)

    def begin(self, settings: dict[str, Any], notes: Notes) -> None:
        """Refuse settings other than those that the stored results came from."""
        settings = json.loads(json.dumps(settings, default=lambda number: number.item()))
        if not self._manifest:
            self._manifest = {"format_version": FORMAT_VERSION, "package_version": __version__, "settings": settings}
            if any(name.startswith("result-") for name in self._names):
                notes.caution("The checkpoint has lost the record of its settings, so its results are computed again.")
        # A setting that a later release adds is None or False where it leaves the results as they were.
        theirs = self._manifest["settings"]
        changed = [name for name in theirs if settings.get(name) != theirs[name]]
        if changed := changed + [name for name in settings if name not in theirs and settings[name]]:
            raise self._refusal(f"is from a scan that differs in {listing(changed)}")
        if self.release != __version__:
            notes.caution(
                f"The checkpoint was begun by sc_eqvar {self.release}, and is finished by {__version__} under the "
                f"test that it began with, {theirs['test']!r}."
            )
        if self.folder is not None:
            clear_abandoned(self.folder)

    def claim_split(self, split: str, fingerprints: list[str]) -> str:
        """Check a cell type's data against what its stored results came from. Returns their fingerprint."""
        name, theirs = f"data-{digest(split)[:24]}.json", self._read(MANIFEST)
        if (
            _is_manifest(theirs)
            and theirs is not None
            and digest(settings_of(theirs["settings"], theirs["format_version"])) != self._settings
        ):
            raise self._refusal("was begun meanwhile by a scan with other settings")
        stored = (self._read(name) or {}) if self._is_trusted else {}
        if (fingerprint := stored.get("fingerprint", fingerprints[0])) not in fingerprints:
            raise self._refusal(f"is from other data: the cells of {split!r} have other values or labels")
        if self.folder is not None and not self._is_trusted:
            for unverifiable in filter(_OWN_NAME.fullmatch, self._names):
                if unverifiable.startswith(("data-", "result-")):
                    (self.folder / unverifiable).unlink(missing_ok=True)
            self._is_trusted = True
        entry = {"split": split, "fingerprint": fingerprint, "scan": self._manifest}
        for file, content in ((MANIFEST, self._manifest), (name, entry)):
            if self._read(file) != content:
                self._write(file, content)
        return str(fingerprint)

    def load(self, split: str, gene_set: str, fingerprint: str) -> Rows | None:
        if self.folder is None:
            return None
        stored = self._read(self._name(split, gene_set)) or {}
        # Two scans that start at once can both pass `claim_split`. Before format 4, results did not name their
        # settings.
        is_ours = stored.get("fingerprint") == fingerprint and stored.get("settings", self._settings) == self._settings
        rows = stored.get("rows") if is_ours else None
        is_whole = isinstance(rows, list) and all(isinstance(row, dict) and "status" in row for row in rows)
        return list(map(present_row, rows)) if is_whole and rows else None

    def save(self, split: str, gene_set: str, fingerprint: str, rows: Rows) -> None:
        if self.folder is not None and not any(map(has_failed, rows)):
            entry = {
                "split": split,
                "gene_set": gene_set,
                "fingerprint": fingerprint,
                "settings": self._settings,
                "rows": rows,
            }
            self._write(self._name(split, gene_set), entry)

    @property
    def _settings(self) -> str:
        return digest(self._manifest["settings"])

    @property
    def _is_all_ours(self) -> bool:
        return all(map(_OWN_NAME.fullmatch, self._names))

    def _name(self, split: str, gene_set: str) -> str:
        return f"result-{digest([split, gene_set])[:24]}.json"

    def _refusal(self, cause: str) -> ValueError:
        remedy = "Give a new folder, or delete this one." if self._is_all_ours else "Give a new or empty folder."
        return ValueError(f"The checkpoint {self.folder} {cause}. {remedy}")

    def _read(self, name: str) -> dict[str, Any] | None:
        """None for a file that is missing or damaged, whose work is then done again."""
        try:
            content = None if self.folder is None else json.loads((self.folder / name).read_bytes())
        except (FileNotFoundError, IsADirectoryError, ValueError):
            return None
        return content if isinstance(content, dict) else None

    def _write(self, name: str, content: dict[str, Any]) -> None:
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)
            with atomically(self.folder / name) as partial:
                partial.write_text(json.dumps(content))


def _is_manifest(content: Any) -> bool:
    if not isinstance(content, dict) or not isinstance(version := content.get("format_version"), int):
        return False
    return version > FORMAT_VERSION or (isinstance(content.get("settings"), dict) and "rng" in content["settings"])


def fingerprints_of(comparison: Comparison) -> list[str]:
    """The present one, and the same with donors in alphabetical order, which `datasets` once gave them."""
    if (sample := comparison.all_cells.sample) is None:
        return [_fingerprint(comparison, comparison.all_cells.fingerprint(), None)]
    of_values, alphabetical = comparison.all_cells.fingerprint(), sample.set_categories(sorted(sample.categories))
    return [_fingerprint(comparison, of_values, order.codes) for order in (sample, alphabetical)]


def _fingerprint(comparison: Comparison, of_values: str, sample: Array | None) -> str:
    """Of its values, labels and depths. Checkpoints of every format hold it, so it may never change."""
    data, digest = comparison.all_cells, hashlib.sha256(of_values.encode())
    for values in (data.group, sample, data.depth, *_matched_depths(comparison), data.trait):
        if values is not None:
            digest.update(np.asarray(values, "<f4").tobytes())  # single precision hides rounding between machines
    return digest.hexdigest()


def _matched_depths(comparison: Comparison) -> list[Array]:
    """They stand for the genes that are in no set."""
    data, depths = comparison.all_cells, comparison.all_depths
    if depths is None or not comparison.is_thinned:
        return []
    if data.trait is not None and data.sample is not None:
        _, first, donor = np.unique(data.sample.codes, return_index=True, return_inverse=True)
        return [match_trend(depths.common, donor, data.trait.to_numpy()[first]).depth]
    return [
        side.depth
        for group in range(1, len(data.groups))
        for side in match_quantiles([depths.in_contrast[data.group == k, group] for k in (0, group)])
    ]
