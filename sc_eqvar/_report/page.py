"""A report as it is put together. With a folder, its tables and figures are also saved as files there."""

import base64
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from io import BytesIO
from typing import Any, NamedTuple, Protocol, TypeAlias

import jinja2
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData

from .._runtime.processes import in_forks
from .._store.spreadsheets import for_spreadsheets
from .._version import __version__

DPI = 200  # of files, and of a figure's parts that have too many points for vectors
CSS_PIXELS_PER_INCH = 110
N_FIRST_ROWS = 200  # of a table, which can be read where scripts do not run
Content: TypeAlias = pd.DataFrame | nx.Graph | AnnData


class Files(Protocol):
    def save(self, content: Content, name: str) -> None:
        """Under a name without its suffix."""

    def save_figure(self, figure: Any, svg: bytes, name: str) -> None:
        """`svg` is that figure, already drawn."""


class Item(NamedTuple):
    text: str
    anchor: str = ""  # of the heading that it links to
    link: str = ""
    tag: str = ""


class Page:
    def __init__(self, folder: Files | None = None, reword: Callable[[str], str] = str, n_processes: int = 1) -> None:
        """`reword` puts advice in the terms of the interface that is being used."""
        self._folder, self._reword, self._n_processes = folder, reword, n_processes
        self._blocks: list[dict[str, Any]] = []
        self._figures: list[tuple[dict[str, Any], Callable[[], dict[str, Any]]]] = []  # each block, and its drawing
        self._saves: list[Callable[[], Any]] = []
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

    def save(self, content: Content, name: str) -> None:
        if self._folder is not None:
            self._saves.append(partial(self._folder.save, content, self.prefix + name))

    def table(
        self,
        table: pd.DataFrame,
        name: str,
        *,
        marked: pd.DataFrame | None = None,
        anchors: Sequence[str] | None = None,
    ) -> None:
        """`marked` says which cells of some columns are significant. `anchors` are where each row leads, or ""."""
        if table.empty:
            return
        is_marked = pd.DataFrame(marked, table.index).reindex(columns=table.columns, fill_value=False)
        rows = [
            {"cells": list(map(_cell, values)), "marked": np.flatnonzero(flags).tolist(), "anchor": anchor}
            for values, flags, anchor in zip(
                table.astype(object).to_numpy(), is_marked.to_numpy(bool), anchors or [""] * len(table), strict=True
            )
        ]
        is_text = [
            not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)
            for _, values in table.items()
        ]
        data = _as_file(table, name) | {"rows": rows, "isText": is_text}
        headers = [column.replace("_", " ") for column in table.columns]
        self._blocks.append({"kind": "table", "headers": headers, "first_rows": rows[:N_FIRST_ROWS], "data": data})

    def download(self, table: pd.DataFrame, name: str) -> None:
        """A button for a table that the page shows in another form."""
        if len(table):
            self._blocks.append({"kind": "table-file", "data": _as_file(table, name)})

    def figure(self, plot: Callable[..., Any], name: str, caption: str, *, shown: bool = True) -> None:
        """`plot` is a plot of `pl` with all its arguments but `show`. It is drawn when the page is finished."""
        block = {"kind": "figure", "caption": caption, "name": name}
        self._blocks += [block] * bool(shown)
        if shown or self._folder is not None:
            self._figures.append((block, partial(self._drawn, plot, self.prefix + name)))

    def _drawn(self, plot: Callable[..., Any], name: str) -> dict[str, Any]:
        figure = np.ravel(plot(show=False))[0].figure
        try:
            figure.savefig(image := BytesIO(), dpi=DPI, format="svg")
            figure.set_layout_engine("none")  # it is laid out now, and doing that again takes most of the time
            if self._folder is not None:
                self._folder.save_figure(figure, image.getvalue(), name)
        finally:
            plt.close(figure)
        width = round(figure.get_figwidth() * CSS_PIXELS_PER_INCH)
        return {"svg": base64.b64encode(image.getvalue()).decode(), "width": width}

    def explorer(self, data: dict[str, Any]) -> None:
        self._blocks.append({"kind": "explorer", "data": data})

    def donors(self, data: dict[str, Any]) -> None:
        """A chart that the page's script draws, which costs nothing until it is read."""
        self._blocks.append({"kind": "donor-chart", "data": data})

    @contextmanager
    def folded(self, summary: str, anchor: str, tag: str = "") -> Iterator[None]:
        """What is added meanwhile shows on a click, or by a link."""
        self._blocks.append({"kind": "fold", "text": summary, "id": anchor, "tag": tag})
        yield
        self._blocks.append({"kind": "end of fold"})

    def html(self, title: str, subject: list[str]) -> str:
        """This draws the figures and saves the files."""
        results = in_forks([*self._saves, *(draw for _, draw in self._figures)], self._n_processes)
        for (block, _), drawn in zip(self._figures, results[len(self._saves) :], strict=True):
            block |= drawn
        template, style, *scripts = (
            (files(__package__) / name).read_text(encoding="utf-8")
            for name in ("report.html.j2", "report.css", "report.js", "tables.js", "donors.js", "explorer.js")
        )
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        parts = {"title": title, "subject": subject, "blocks": self._blocks, "version": __version__}
        return environment.from_string(template).render(**parts, style=style, script="\n".join(scripts))


def _as_file(table: pd.DataFrame, name: str) -> dict[str, Any]:
    return {"name": name, "csv": for_spreadsheets(table).to_csv(index=False)}


def _cell(value: Any) -> str:
    if value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
