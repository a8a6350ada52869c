"""The layout of results under `adata.uns`, and its format version."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from .._messages import listing
from .earlier.results import migrated
from .records import FORMAT_VERSION, CellStates, Differences, Networks, Record, Replication, Scan, Stability

NETWORKS_KEY, SCAN_KEY, STATES_KEY = "eqvar_dag", "pathway_scan", "cell_states"
_TOOLS: dict[type[Record], str] = {
    Networks: "eqvar_dag",
    Scan: "pathway_scan",
    Differences: "differential_edges",
    Stability: "edge_stability",
    CellStates: "cell_states",
    Replication: "replicate",
}
FOLLOW_UPS = Differences, Stability, Replication  # stored inside the result that they follow from

Stored = TypeVar("Stored", bound=Record)


def check_destination(adata: AnnData, key: str, copy: bool) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    _check_anndata(adata)
    if not isinstance(key, str) or key in ("", ".", "..") or "/" in key or "\\" in key:
        raise ValueError(f"The key must be a name without slashes, so that it can be saved, not {key!r}.")
    if adata.isbacked and adata.is_view:
        raise ValueError("A view of a backed file cannot hold results. Pass the whole object with `mask_obs=`.")
    if adata.isbacked and copy:
        raise ValueError("A backed object cannot be copied. Use copy=False: its file is not changed.")


def store(adata: AnnData, key: str, *records: Record, copy: bool) -> AnnData | None:
    """Results that follow from the networks go inside them, so that a new run cannot leave stale ones."""
    target = adata.copy() if copy else adata
    entry = target.uns.get(key, {})
    for record in records:
        own = _entry_of(record)
        entry = {**entry, own["tool"]: own} if isinstance(record, FOLLOW_UPS) else own
    target.uns[key] = entry
    return target if copy else None


def result_keys(adata: AnnData) -> list[str]:
    _check_anndata(adata)
    return [key for kind in (Scan, Networks) for key in adata.uns if has(adata, key, kind)]


def has(adata: AnnData, key: str, kind: type[Record]) -> bool:
    return _entry(adata, key, kind) is not None


def load(adata: AnnData, key: str, kind: type[Stored]) -> Stored:
    entry, tool = _entry(adata, key, kind), _TOOLS[kind]
    if entry is None:
        others = [name for name in adata.uns if _entry(adata, name, kind) is not None]
        hint = f", or pass one of these as `key`: {listing(others)}" if others else ""
        raise ValueError(f"adata.uns[{key!r}] holds no result of tl.{tool}. Run sc_eqvar.tl.{tool} first{hint}.")
    if entry.get("format_version", 0) > FORMAT_VERSION:
        raise ValueError(
            f"adata.uns[{key!r}] was written by sc_eqvar {entry.get('package_version')} in format "
            f"{entry['format_version']}, and this release reads up to {FORMAT_VERSION}. Upgrade sc_eqvar."
        )
    entry = migrated(_in_memory(entry))
    if missing := [field.name for field in fields(kind) if field.name not in entry]:
        raise ValueError(f"adata.uns[{key!r}] has lost {listing(missing)}. Run sc_eqvar.tl.{tool} again.")
    return _record_of(entry, kind)


def as_loaded(record: Stored) -> Stored:
    """As it would come back from `adata.uns`."""
    return _record_of(_entry_of(record), type(record))


def only_result(adata: AnnData, key: str | None) -> str:
    """None is the networks' usual key, or failing that the scan's or the states'."""
    _check_anndata(adata)
    return key or next((name for name in (NETWORKS_KEY, SCAN_KEY, STATES_KEY) if name in adata.uns), NETWORKS_KEY)


def load_differences(adata: AnnData, key: str) -> Differences | None:
    return load(adata, key, Differences) if has(adata, key, Differences) else None


def load_states(adata: AnnData, key: str) -> CellStates:
    """Those of `tl.cell_states`, of a scan or of networks. Under the default key a scan's serve too."""
    _check_anndata(adata)
    key = SCAN_KEY if key == STATES_KEY and key not in adata.uns and has(adata, SCAN_KEY, Scan) else key
    kinds: list[type[CellStates]] = [Scan, Networks]
    return load(adata, key, next((kind for kind in kinds if has(adata, key, kind)), CellStates))


def _entry_of(record: Record) -> dict[str, Any]:
    return {field.name: _storable(getattr(record, field.name)) for field in fields(record)} | {
        "tool": _TOOLS[type(record)]
    }


def _record_of(entry: Mapping[str, Any], kind: type[Stored]) -> Stored:
    return kind(**{field.name: _restored(entry[field.name], field.type) for field in fields(kind)})


def _check_anndata(adata: AnnData) -> None:
    if not isinstance(adata, AnnData):
        raise TypeError(f"`adata` must be an AnnData, not {type(adata).__name__}.")


def _entry(adata: AnnData, key: str, kind: type[Record]) -> Mapping[str, Any] | None:
    _check_anndata(adata)
    entry = adata.uns.get(key)
    if kind in FOLLOW_UPS and isinstance(entry, Mapping):
        entry = entry.get(_TOOLS[kind])
    return entry if isinstance(entry, Mapping) and str(entry.get("tool")) == _TOOLS[kind] else None


def _in_memory(value: Any) -> Any:
    """anndata's read_lazy leaves a result's tables and arrays on disk."""
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if isinstance(value, Mapping):
        return {name: _in_memory(item) for name, item in value.items()}
    return value.compute() if hasattr(value, "compute") else value


def _storable(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _storable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        array = np.array(value)
        return array.astype(object) if array.dtype.kind == "U" or not len(value) else array
    if isinstance(value, pd.DataFrame):
        # Plain text columns, unlike the string type of pandas 3, open in every supported anndata.
        texts = [name for name, dtype in value.dtypes.items() if isinstance(dtype, pd.StringDtype)]
        return (value.astype(dict.fromkeys(texts, object)) if texts else value).reset_index(drop=True)
    return value.item() if isinstance(value, np.generic) else value


def _restored(value: Any, annotation: Any) -> Any:
    if annotation in (str, int):
        return annotation(value)
    if annotation == list[str]:
        return [str(item) for item in value]
    if isinstance(value, Mapping):
        return {
            name: item.tolist() if isinstance(item, np.ndarray | np.generic) else item for name, item in value.items()
        }
    if isinstance(value, pd.DataFrame):
        return value.reset_index(drop=True)
    return np.asarray(value)
