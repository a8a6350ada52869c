"""The report, from Python."""

import html
from collections.abc import Iterable
from dataclasses import dataclass

from anndata import AnnData

from .._arguments.labels import as_list
from .._store.files import atomically
from .._store.uns import result_keys
from ._export import destination
from ._text import PathLike


def write_report(
    adata: AnnData, path: PathLike, *, key: str | Iterable[str] | None = None, overwrite: bool = False
) -> None:
    """Write an interactive HTML report, as one file that needs no network.

    Parameters
    ----------
    key
        The results in ``adata.uns`` to report; by default all scans and networks.
    overwrite
        Replace an existing file.
    """
    with atomically(destination(path, overwrite)) as partial:
        partial.write_text(_page(adata, key), encoding="utf-8")


def view_report(adata: AnnData, *, key: str | Iterable[str] | None = None, height: int = 800) -> object:
    """The report of :func:`write_report`, as an object that Jupyter shows in a frame of ``height`` pixels."""
    return _Frame(_page(adata, key), int(height))


@dataclass(frozen=True, repr=False)
class _Frame:
    page: str
    height: int

    def _repr_html_(self) -> str:
        style = f"width: 100%; height: {self.height}px; border: 1px solid #ddd"
        allowed = "allow-scripts allow-downloads"
        return f'<iframe sandbox="{allowed}" style="{style}" srcdoc="{html.escape(self.page)}"></iframe>'


def _page(adata: AnnData, key: str | Iterable[str] | None) -> str:
    # Only here, so that reading a file does not load matplotlib.
    from .._report.page import Page
    from .._report.report import report_html

    if not (keys := as_list(key) or result_keys(adata)):
        raise ValueError("There is no result to report. Run sc_eqvar.tl.pathway_scan or sc_eqvar.tl.eqvar_dag first.")
    return report_html(adata, keys, Page())
