"""A report as it is put together. Its tables and figures are also saved as files beside it."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData

from .. import io
from .._version import __version__

DPI = 200
MAX_ROWS = 50


class Page:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def items(self, texts: list[str], style: str = "") -> None:
        self._blocks.append({"kind": "items", "texts": texts, "style": style})

    def caveats(self, adata: AnnData, texts: list[str]) -> None:
        self.heading("Caveats of this run")
        from_source = [adata.uns["scread_caveat"]] if "scread_caveat" in adata.uns else []
        self.items([*texts, *from_source], "caveats")

    def save(self, table: pd.DataFrame, name: str) -> None:
        io.write_csv(table, self.folder / f"{name}.csv")

    def table(self, table: pd.DataFrame) -> None:
        if table.empty:
            return
        rows = [[_cell(value) for value in row] for row in table.head(MAX_ROWS).astype(object).to_numpy()]
        is_text = [not pd.api.types.is_numeric_dtype(values) for _, values in table.items()]
        headers = [name.replace("_", " ") for name in table.columns]
        self._blocks.append(
            {"kind": "table", "headers": headers, "rows": rows, "is_text": is_text, "n_rows": len(table)}
        )

    def figure(self, axes: Any, name: str, caption: str) -> None:
        figure, path = np.ravel(axes)[0].figure, self.folder / f"{name}.png"
        figure.savefig(path, dpi=DPI, bbox_inches="tight")
        plt.close(figure)
        image = path.read_bytes()
        width = int.from_bytes(image[16:20], "big") * 105 // DPI  # from the PNG's header
        self._blocks.append(
            {"kind": "figure", "data": base64.b64encode(image).decode(), "caption": caption, "width": width}
        )

    def write(self, title: str, subject: list[str]) -> None:
        source = (files(__package__) / "report.html.j2").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).from_string(
            source
        )
        html = template.render(title=title, subject=subject, blocks=self._blocks, version=__version__)
        (self.folder / "report.html").write_text(html, encoding="utf-8")


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
