"""A report as it is put together. With a folder, its tables and figures are also saved as files there."""

import base64
from collections.abc import Callable, Sequence
from importlib.resources import files
from io import BytesIO
from typing import Any, NamedTuple, Protocol

import jinja2
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

from .._version import __version__

DPI, CSS_PIXELS_PER_INCH = 160, 110
MAX_ROWS = 1000


class Files(Protocol):
    def save(self, content: Any, name: str) -> None:
        """A table, a graph or a figure, under a name without its suffix."""


class Item(NamedTuple):
    text: str
    anchor: str = ""  # of the heading that it links to
    link: str = ""
    tag: str = ""


class Page:
    def __init__(self, folder: Files | None = None, reword: Callable[[str], str] = str) -> None:
        """`reword` puts advice in the terms of the interface that is being used."""
        self._folder, self._reword = folder, reword
        self._blocks: list[dict[str, Any]] = []
        self.prefix = ""  # of the files' names

    def heading(self, text: str, level: int = 2, anchor: str = "") -> None:
        self._blocks.append(
            {"kind": "heading", "text": text, "level": level, "id": anchor or f"part-{len(self._blocks)}"}
        )

    def text(self, text: str, style: str = "") -> None:
        self._blocks.append({"kind": "text", "text": text, "style": style})

    def items(self, texts: Sequence[str | Item], style: str = "") -> None:
        items = [Item(text) if isinstance(text, str) else text for text in dict.fromkeys(texts)]
        entries = [item._replace(text=self._reword(item.text)) for item in items]
        self._blocks += [{"kind": "items", "entries": entries, "style": style}] * bool(entries)

    def save(self, content: pd.DataFrame | nx.Graph, name: str) -> None:
        if self._folder is not None:
            self._folder.save(content, self.prefix + name)

    def table(self, table: pd.DataFrame, style: str = "") -> None:
        if table.empty:
            return
        rows = [[_cell(value) for value in row] for row in table.head(MAX_ROWS).astype(object).to_numpy()]
        is_text = [
            not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)
            for _, values in table.items()
        ]
        headers = [name.replace("_", " ") for name in table.columns]
        self._blocks.append(
            {
                "kind": "table",
                "headers": headers,
                "rows": rows,
                "is_text": is_text,
                "n_rows": len(table),
                "style": style,
            }
        )

    def figure(self, axes: Any, name: str, caption: str, *, shown: bool = True) -> None:
        figure = np.ravel(axes)[0].figure
        try:
            if shown:
                figure.savefig(image := BytesIO(), dpi=DPI, format="png")
                figure.set_layout_engine("none")  # it is laid out now, and doing that again takes most of the time
                data, width = (
                    base64.b64encode(image.getvalue()).decode(),
                    round(figure.get_figwidth() * CSS_PIXELS_PER_INCH),
                )
                self._blocks.append({"kind": "figure", "data": data, "caption": caption, "width": width})
            self.save(figure, name)
        finally:
            plt.close(figure)

    def explorer(self, data: dict[str, Any]) -> None:
        self._blocks.append({"kind": "explorer", "data": data})

    def html(self, title: str, subject: list[str]) -> str:
        template, style, *scripts = (
            (files(__package__) / name).read_text(encoding="utf-8")
            for name in ("report.html.j2", "report.css", "report.js", "explorer.js")
        )
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        parts = {"title": title, "subject": subject, "blocks": self._blocks, "version": __version__}
        return environment.from_string(template).render(**parts, style=style, script="\n".join(scripts))


def _cell(value: Any) -> str:
    if value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
