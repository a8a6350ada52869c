"""A Matrix Market file, and the tables of cells and genes beside it."""

import re
from dataclasses import dataclass
from pathlib import Path

# Cell Ranger's name, and Parse's since and before its release 1.1. GEO puts a sample's name in front.
_MATRIX = re.compile(r"(?P<prefix>.*?)(matrix|count_matrix|DGE)\.mtx.*")


@dataclass(frozen=True)
class MatrixFolder:
    matrix: Path

    @classmethod
    def at(cls, path: Path) -> "MatrixFolder":
        """From the matrix or its folder."""
        candidates = sorted(path.iterdir()) if path.is_dir() else [path]
        # macOS leaves a hidden twin beside each file on a shared disk.
        found = [file for file in candidates if _MATRIX.fullmatch(file.name) and not file.name.startswith("._")]
        if len(found) > 1:
            raise ValueError(f"{path} has {len(found)} matrices, such as {found[0].name}. Name one of them.")
        if not found:
            raise ValueError(
                f"{path} is no zarr store, and has neither Cell Ranger's matrix.mtx.gz nor Parse's count_matrix.mtx. "
                "Name a folder such as outs/filtered_feature_bc_matrix or DGE_filtered. Convert other layouts to h5ad."
            )
        return cls(found[0])

    def find(self, *names: str) -> Path | None:
        """The first of these that is beside the matrix, with its prefix, compressed or not."""
        prefixes = self.matrix.name.partition("matrix.mtx")[0], _MATRIX.sub(r"\g<prefix>", self.matrix.name)
        files = (f"{prefix}{name}{ending}" for prefix in prefixes for name in names for ending in (".gz", ""))
        return next((path for file in files if (path := self.matrix.with_name(file)).is_file()), None)

    def require(self, *names: str) -> Path:
        if (path := self.find(*names)) is None:
            raise ValueError(
                f"{names[0]} is not beside {self.matrix.name}. Add it, with any prefix that the matrix has."
            )
        return path
