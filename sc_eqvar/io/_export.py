"""Results for other programs."""

import re
from io import BytesIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import pandas as pd

from .._store.files import atomically
from .._store.spreadsheets import for_spreadsheets
from ._text import PathLike

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
GRAPHML = "http://graphml.graphdrawing.org/xmlns"


def write_csv(table: pd.DataFrame, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table from :mod:`sc_eqvar.get` as a CSV file that is safe to open in a spreadsheet.

    Text that a spreadsheet would run as a formula, such as ``=1+1``, gets an apostrophe in front. Excel
    still turns gene names such as MARCH1 into dates, unless the column is imported as text.

    Parameters
    ----------
    table
        Its index is written if it has a name.
    path
        The file, in UTF-8 with a byte-order mark, which Excel needs.
    overwrite
        Replace an existing file.
    """
    safe = for_spreadsheets(table)
    with atomically(destination(path, overwrite)) as partial:
        safe.to_csv(partial, index=False, encoding="utf-8-sig")


def write_graphml(graph: nx.Graph, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a network from :func:`sc_eqvar.get.graph` or :func:`~sc_eqvar.get.differential_graph`, for Cytoscape.

    Each node gets its gene as the attribute ``name``, which Cytoscape shows as its label.
    """
    named = nx.relabel_nodes(graph, _xml_safe)
    for attributes in (named.graph, *named.nodes.values(), *named.edges.values()):
        # GraphML marks a gap by leaving the value out, and "nan" is no number in it.
        present = {name: _xml_safe(value) for name, value in attributes.items() if pd.isna(value) is not True}
        attributes.clear()
        attributes.update(present)
    nx.set_node_attributes(named, {gene: gene for gene in named}, "name")
    # Keys are numbered, since nodes and edges have attributes of one name and an ID must be unique.
    nx.write_graphml(named, text := BytesIO(), infer_numeric_types=True)
    ElementTree.register_namespace("", GRAPHML)
    root = ElementTree.fromstring(text.getvalue())
    for element in root.iter(f"{{{GRAPHML}}}graph"):  # Cytoscape gives later attributes to the last node or edge
        element[:] = sorted(element, key=lambda child: child.tag != f"{{{GRAPHML}}}data")
    with atomically(destination(path, overwrite)) as partial:
        ElementTree.ElementTree(root).write(partial, "utf-8", xml_declaration=True)


def _xml_safe(value: Any) -> Any:
    """XML cannot hold most control characters, even escaped, so they are spelt out."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], value) if isinstance(value, str) else value


def destination(path: PathLike, overwrite: bool) -> Path:
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        raise ValueError(f"Cannot write {file}: name a file in a folder that exists.")
    if file.exists() and not overwrite:
        raise FileExistsError(f"{file} exists. Choose another name, or pass overwrite=True.")
    return file
