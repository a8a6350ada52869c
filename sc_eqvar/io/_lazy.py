"""Open an h5ad file or a zarr store without loading its matrices."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
from anndata import AnnData, read_h5ad
from anndata.io import read_elem, sparse_dataset

from ._hdf5 import seekable
from ._text import PathLike, existing_file, first_bytes


@contextmanager
def open_anndata(path: PathLike) -> Iterator[AnnData]:
    """Open an ``.h5ad`` file or a zarr store for reading, in a ``with`` block.

    ``X``, the layers and ``raw`` stay on disk, where the tools read them in chunks; anndata's own backed mode
    loads the layers. ``obs``, ``var`` and ``uns`` are loaded, and embeddings and graphs are left out. A gzipped
    file is unpacked to a temporary folder first.
    """
    with ExitStack() as stack:
        is_store = (place := Path(path).expanduser()).is_dir()
        place = place if is_store else existing_file(place)
        refuse_archive(place)
        plain = stack.enter_context(seekable(place))
        try:
            if is_store:
                import zarr

                root: Any = zarr.open_group(place, mode="r")
            else:
                root = stack.enter_context(h5py.File(plain, "r"))
            # Files from before anndata 0.8 do not say how their parts are encoded.
            is_encoded = is_store or "encoding-type" in root.attrs
            adata = None if "mod" in root else _from_group(root) if is_encoded else read_h5ad(plain)
        except Exception as error:  # h5py, zarr and anndata each have their own
            raise ValueError(
                f"{place} cannot be read as {'a zarr store' if is_store else 'an h5ad file'}: it is truncated, "
                f"corrupt or of another format ({error}). Write it again with anndata."
            ) from None
        if adata is None:
            raise ValueError(
                f"{place} holds a MuData. Read it with mudata, and use its modality of genes, as mdata['rna']."
            )
        yield adata


def refuse_archive(path: Path) -> None:
    if path.is_file() and first_bytes(path).startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if any(name.endswith((".zgroup", "zarr.json", ".h5ad", ".h5")) for name in archive.namelist()):
                raise ValueError(f"{path} is a zip archive. Unpack it, and name the store or file that it holds.")


def _from_group(root: Any) -> AnnData:
    def matrix(element: Any) -> Any:
        if element.attrs.get("encoding-type") == "null":  # as anndata 0.12.0 writes a missing X
            return None
        return element if hasattr(element, "shape") else sparse_dataset(element)

    raw = root.get("raw")
    return AnnData(
        X=matrix(root["X"]) if "X" in root else None,
        obs=read_elem(root["obs"]),
        var=read_elem(root["var"]),
        uns=read_elem(root["uns"]) if "uns" in root else {},
        layers={name: matrix(root["layers"][name]) for name in root.get("layers", ())},
        raw={"X": matrix(raw["X"]), "var": read_elem(raw["var"])} if hasattr(raw, "keys") and "X" in raw else None,
    )
