"""Looking things up in a report, and taking them out, in a file and in a notebook's frame."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from tests.trials.three_kinds import SETS, scan, study

pytestmark = pytest.mark.slow
N_FILLERS = 520


@pytest.fixture(scope="module")
def three_groups():
    """With over 1,000 rows, of which the one to look for is among the last."""
    adata = study("spread", "wiring", "level", n_cells=150)
    adata.obs["condition"] = adata.obs["condition"].where(adata.obs["donor"] < 9, "=severe")
    sets = SETS | {"HALLMARK_TNFA_SIGNALING_VIA_NFKB": ["G300", "G301"]}
    sets |= {f"FILLER_{k}": adata.var_names[270 + k % 200 :][:6] for k in range(N_FILLERS)}
    scan(adata, sets, reference="control")
    eq.tl.pathway_networks(adata, "B", joint=True)
    return adata


@pytest.fixture(params=["file", "frame"])
def opened(request, page, tmp_path):
    def report(adata):
        if request.param == "file":
            eq.io.write_report(adata, path := tmp_path / "report.html")
        else:
            (path := tmp_path / "notebook.html").write_text(eq.io.view_report(adata)._repr_html_(), encoding="utf-8")
        page.goto(path.as_uri())
        return page.frames[-1]

    yield report
    assert page.problems == []


def downloaded(page, button):
    with page.expect_download() as waiting:
        button.click()
    return waiting.value.path().read_bytes()


def texts_of(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_the_ranking_is_searched_by_words_and_leads_to_evidence(three_groups, opened, page):
    frame, table = opened(three_groups), eq.get.pathway_scan(three_groups)
    ranking = frame.locator(".ranking")
    rows, search = ranking.locator("tbody tr"), ranking.locator("input")
    assert len(table) > 1000
    assert (
        ranking.locator(".significant").count()
        == (table.filter(regex="^pval(_level|_wiring)?_adj") <= 0.05).sum().sum()
    )
    for words, n_rows in {"TNF signalling": 2, "severe tnf ": 1, f"filler {N_FILLERS - 1}": 2, "tnf absent": 0}.items():
        search.fill(words)
        assert rows.count() == n_rows
    assert ranking.locator(".status").inner_text() == "No row has all of these words."
    search.fill("tnf")
    assert rows.first.locator("td").last.inner_text() == "Too few genes"

    search.fill("")
    link = ranking.locator("a", has_text="C").first
    link.focus()
    before = frame.evaluate("scrollY")
    page.keyboard.press("Enter")
    assert "expression of C is higher" in frame.locator("details[open] summary:focus").inner_text()
    assert frame.locator("details[open] circle").count() == 9
    assert frame.evaluate("scrollY") != before
    frame.evaluate("history.back()")
    frame.wait_for_timeout(300)
    assert frame.evaluate("scrollY") == before
    n_findings = len(eq.get.findings(three_groups))
    assert frame.locator("details").count() == frame.locator("details:has(circle, table)").count() == n_findings

    frame.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert (rows.count(), frame.locator("details[open]").count()) == (len(table), n_findings)
    assert ranking.locator(".scroll").evaluate("box => box.scrollHeight <= box.clientHeight")


def test_figures_and_tables_download(three_groups, opened, page):
    frame, table = opened(three_groups), eq.get.pathway_scan(three_groups)
    assert frame.locator("figure, .table").count() == frame.locator(":is(figure, .table) .download").count()
    ranking = pd.read_csv(io.BytesIO(downloaded(page, frame.locator(".ranking .download"))), encoding="utf-8-sig")
    assert set(ranking["group"]) == {"disease", "'=severe"}
    np.testing.assert_allclose(np.sort(ranking["level, adj. p"]), np.sort(table["pval_level_adj"]))
    findings = pd.read_csv(io.BytesIO(downloaded(page, frame.locator(".table-file .download"))), encoding="utf-8-sig")
    assert list(findings["sentence"]) == list(eq.get.findings(three_groups)["sentence"])
    assert "control" in texts_of(downloaded(page, frame.locator("figure .download").first))
    assert "G20" in texts_of(downloaded(page, frame.locator(".explorer .controls .download")))


def test_the_explorer_shows_a_genes_links_and_their_evidence(three_groups, opened, page):
    frame, links = opened(three_groups), eq.get.shared_edges(three_groups, "disease")
    evidence, link = frame.locator(".evidence"), links[links["verdict"] == "differs"].iloc[0]
    frame.select_option(".explorer select", label="disease against control")
    frame.locator(".gene", has_text=link["source"]).focus()
    page.keyboard.press("Enter")
    assert "odule" in evidence.inner_text()
    assert evidence.locator("li").count() == links[["source", "target"]].eq(link["source"]).any(axis=1).sum()
    evidence.locator("li button", has_text=link["target"]).click()
    assert "adjusted p" in evidence.inner_text()
    assert evidence.evaluate("box => box.getBoundingClientRect().top < innerHeight")
    frame.select_option(".explorer select", label="control alone")
    assert frame.locator(".link", has_text="gained").count() == 0
    assert "not confirmed in control" in evidence.inner_text()
    assert evidence.inner_text().count("probability") == 1


@pytest.mark.parametrize("settings", [{"groupby": None, "trait": "dose"}, {"sample_key": False}])
def test_every_finding_has_evidence_along_a_trait_and_without_donors(settings, opened, page):
    adata = study("spread", "wiring", "level")
    adata.obs["dose"] = adata.obs["donor"] // 6 + adata.obs["donor"] % 2 / 10
    scan(adata, **settings)
    eq.tl.pathway_networks(adata, "B")
    frame = opened(adata)
    shown = "circle" if "trait" in settings else "tbody tr"
    assert frame.locator(f"details:has({shown})").count() == len(eq.get.findings(adata)) >= 3
    frame.locator("summary").first.click()
    assert len(downloaded(page, frame.locator("details[open] .download"))) > 100
    frame.locator(".link").first.dispatch_event("click")
    assert frame.locator(".evidence circle").count() == 12 * ("trait" in settings)
    if "trait" not in settings:  # controls lack the link, and its evidence goes with it
        frame.select_option(".explorer select", label="control alone")
        assert frame.locator(".evidence").inner_text().startswith("Click a link")
