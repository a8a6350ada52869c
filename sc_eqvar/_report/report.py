"""A whole report: findings, checks, caveats, the evidence, methods, and last the log."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import get
from .._compare.contrast import CELLS_AS_UNIT
from .._findings.phrases import in_type
from .._store.records import Networks, Replication, Scan
from .._store.uns import has, load, load_differences
from . import findings
from .methods import ASSOCIATION, networks_methods, references, replication_methods, scan_methods
from .networks import add_networks
from .page import Page
from .replication import add_replication, replication_findings
from .scan import ScanReport

OVERLAP = "Gene sets overlap, so one change can make several of them significant."


def report_html(
    adata: AnnData,
    keys: Sequence[str],
    page: Page,
    subject: Sequence[str] = (),
    caveats: Sequence[str] = (),
    planted: pd.DataFrame | None = None,
    known: Any = None,
) -> str:
    """`keys` name the results in `adata.uns`. `planted` is the truth of a simulation, beside what was found.

    `known` is as in `get.shared_edges`.
    """
    scans = [key for key in keys if has(adata, key, Scan)]
    networks = {key: load(adata, key, Networks) for key in keys if key not in scans}
    titles = {key: _title(own, key) for key, own in networks.items()}
    is_brief, notes = len(keys) > 1, {key: get.notes(adata, key=key) for key in keys}

    def said(kind: str) -> list[str]:
        """What only one of several results said goes under its title. A caveat that recurs is said once."""
        texts: dict[str, str] = {}
        for key in [*scans, *networks]:
            title = f"{titles[key]}: " if is_brief and key in titles else ""
            for text in notes[key]["text"][notes[key]["kind"] == kind]:
                is_new = not title or _wording(text) not in map(_wording, texts)
                texts |= {text: title + text} if is_new or (kind != "caveat" and text not in texts) else {}
        return list(texts.values())

    # A scan without donors says so above its findings.
    leads_with_it = any(not load(adata, key, Scan).params.get("sample_key") for key in scans)
    said_caveats = [text for text in said("caveat") if not (leads_with_it and text.endswith(CELLS_AS_UNIT))]
    reports = [ScanReport(page, adata, key) for key in scans]
    page.heading("Findings")
    for report in reports:
        report.add_findings()
    if not scans:
        sentences = [
            f"{titles[key]}: " * is_brief + one for key in networks for one in findings.of_networks(adata, key)
        ]
        page.items(sentences, "findings")
    replicated = [key for key in keys if has(adata, key, Replication)]
    page.items([text for key in replicated for text in replication_findings(adata, key)], "findings")
    if planted is not None:
        page.heading("Planted and found")
        page.table(planted, "planted")
    if scans:
        page.heading("Checks on the data")
    for report in reports:
        report.add_checks()
    page.heading("Caveats")
    from_source = [str(adata.uns["scread_caveat"])] if "scread_caveat" in adata.uns else []
    page.items(
        [*caveats, *said_caveats, *from_source, *[OVERLAP] * bool(scans), *[ASSOCIATION] * bool(networks)], "caveats"
    )
    for report in reports:
        report.add_evidence()
        report.add_tables()
    if is_brief and networks:
        page.heading("Networks")
    for key in networks:
        if is_brief:
            page.heading(titles[key], 3)
            page.items(findings.of_networks(adata, key), "findings")
            page.prefix = f"{key}/"
        add_networks(page, adata, key, brief=is_brief, scan_calls=_scan_calls(adata, scans, networks[key]), known=known)
    if replicated:
        page.heading("Replication")
    for key in replicated:
        page.prefix = ""
        add_replication(
            page, adata, key, "replication" if len(replicated) == 1 else f"replication_{list(keys).index(key)}"
        )
    page.heading("Methods")
    paragraphs = [scan_methods(load(adata, key, Scan)) for key in scans]
    paragraphs += [
        f"{titles[key]}: " * is_brief + networks_methods(own, load_differences(adata, key))
        for key, own in networks.items()
    ]
    paragraphs += [replication_methods(load(adata, key, Replication)) for key in replicated]
    for paragraph in paragraphs:
        page.text(paragraph, "methods")
    page.items(references(" ".join(paragraphs)), "references")
    page.heading("Log")
    page.items(said("decision"), "quiet")
    return page.html(_heading(adata, scans, list(networks.values())), list(subject))


def _scan_calls(adata: AnnData, scans: list[str], networks: Networks) -> set[frozenset[str]]:
    """The pairs that a scan names in the row that these networks came from."""
    name, split = networks.preprocessing.get("scan_row", ("", ""))
    tables = (get.pathway_scan(adata, key=key) for key in scans)
    texts = [
        text for table in tables for text in table["top_edges"][(table["gene_set"] == name) & (table["split"] == split)]
    ]
    return {
        frozenset(pair) for text in texts for pair in re.findall(r"(?:^|; )(.+?) → (.+?) \([a-z ]+\)(?=; |$)", text)
    }


def _wording(text: str) -> str:
    """Without its numbers and names."""
    return re.sub(r"'[^']*'|[\d.,\s]", "", text)


def _title(networks: Networks, key: str) -> str:
    row = networks.preprocessing.get("scan_row")
    return key if row is None else in_type(*row)


def _heading(adata: AnnData, scans: list[str], networks: list[Networks]) -> str:
    if scans:
        table = get.pathway_scan(adata, key=scans[0])
        return f"Pathway scan: {', '.join(sorted(set(table['group'])))} against {table['reference'].iloc[0]}"
    first, *others = networks[0].groups
    return f"Gene networks: {', '.join(others)} against {first}" if others else "Gene network"
