"""The report, clicked through in a browser."""

import html

import anndata as ad
import numpy as np
import pytest

import sc_eqvar as eq
from tests.helpers import fit
from tests.trials.three_kinds import SETS, scan, study

SCRIPT = "</script><img src=//page.invalid/x onerror=oops()>"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    adata = eq.datasets.simulate_case_control(1200, 100, n_removed=12, n_donors=5, donor_sd=0.02)
    adata.var_names = [f"<b>{gene}" for gene in adata.var_names]
    adata.obs["condition"] = adata.obs["condition"].cat.rename_categories({"case": SCRIPT})
    adata.obs["donor"] = "<i>" + adata.obs["donor"].astype(str)
    fit(adata, adata.var_names, sample_key="donor", n_iter=4000)
    eq.tl.differential_edges(adata)
    eq.io.write_report(adata, path := tmp_path_factory.mktemp("report") / "report.html")
    return adata, path


@pytest.mark.slow
def test_clicking_through(reported, page, tmp_path):
    adata, path = reported
    assert path.stat().st_size < 8e6
    page.goto(path.as_uri())
    titles = page.locator("nav a").all_text_contents()
    assert (titles[:2], titles[-1]) == (["Findings", "Caveats"], "Log")
    page.click("nav a:text('Networks')")
    links, calls = page.locator(".link"), eq.get.differential_edges(adata, significant_only=True)
    n_links = links.count()
    page.fill("input[type=range]", "0.1")
    assert links.count() > n_links
    page.check("input[type=checkbox]")
    assert links.count() == len(calls)
    links.filter(
        has_text=f"{min(calls.loc[0, ['source', 'target']])} with {max(calls.loc[0, ['source', 'target']])}:"
    ).dispatch_event("click")
    assert f"{SCRIPT} against control: {calls['change'][0]}" in page.inner_text(".evidence")
    assert page.locator(".evidence circle").count() == 10
    assert page.locator(".evidence circle title").first.text_content().startswith("<i>donor")
    page.select_option("select", "1")
    page.fill(".explorer input[type=search]", calls["source"][0])
    assert calls["source"][0] in page.locator(".found text").all_text_contents()

    table = page.locator(".table").first
    table.locator("th button", has_text="difference").click()
    assert np.all(np.diff([float(text) for text in table.locator("td:nth-child(5)").all_text_contents()]) >= 0)
    table.locator("input").fill(calls["target"][0])
    assert 0 < table.locator("tbody tr:visible").count() < len(calls)
    for width in (1280, 400):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (page.locator("b, i, img:not(figure img)").count(), page.problems) == (0, [])

    (noisy := tmp_path / "noisy.html").write_text('<img src="http://page.invalid/x"><script>oops()</script>')
    page.goto(noisy.as_uri())
    assert {"http://page.invalid/x", "oops is not defined"} <= set(page.problems)


@pytest.mark.slow
def test_the_same_view_works_in_a_frame(analysed, page):
    page.set_content(eq.io.view_report(analysed)._repr_html_())
    page.frame_locator("iframe").locator(".link").first.dispatch_event("click")
    assert "adjusted p" in page.frame_locator("iframe").locator(".evidence").inner_text()
    assert page.problems == []


def test_an_empty_result_says_what_was_ruled_out_and_shows_no_blank_figure(tmp_path):
    adata = ad.AnnData(np.random.default_rng(0).normal(size=(400, 5)), {"condition": np.repeat(["a", "b"], 200)})
    with pytest.raises(ValueError, match="no result to report"):
        eq.io.write_report(adata, tmp_path / "report.html")
    fit(adata, None, normalize=False)
    eq.tl.differential_edges(adata)
    eq.io.write_report(adata, tmp_path / "report.html")
    text = html.unescape((tmp_path / "report.html").read_text())
    assert "too few cells or donors to rule out" in text
    assert text.count("<figure>") == 0
    with pytest.raises(FileExistsError):
        eq.io.write_report(adata, tmp_path / "report.html")


@pytest.mark.slow
def test_a_scan_leads_from_its_findings_to_their_evidence(page, tmp_path):
    adata = study("spread", "wiring", "level", "stress")
    sets = {f"<b>{name}": genes for name, genes in SETS.items()}
    sets |= {f"HALLMARK_A_LONG_NAME_OF_PATHWAY_{k}": adata.var_names[k : k + 10] for k in range(270, 470, 10)}
    scan(adata, sets)
    for number, name in enumerate(("<b>A", "<b>B")):
        eq.tl.pathway_networks(adata, name, key_added=f"hit_{number}")
    eq.io.write_report(adata, path := tmp_path / "report.html")
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(path.as_uri())
    assert page.locator("nav a").all_text_contents()[:4] == ["Findings", "Checks on the data", "Caveats", "Evidence"]
    assert set(page.locator(".findings .tag").all_text_contents()) == {"level", "state", "wiring"}
    assert "state of stress" in page.inner_text(".checks")
    assert page.inner_text(".caveats").count("Do not report directions") == 1
    page.click(".findings li:has(.tag:text('wiring')) a")
    assert 0 < page.locator("h3:text('Wiring: <b>B')").bounding_box()["y"] < 100
    assert page.locator("h3:text('Wiring: <b>B') + p + figure img").is_visible()

    box = page.locator(".ranking .scroll")
    assert box.evaluate("box => box.scrollWidth <= box.clientWidth")
    fifteenth, frame = box.locator("tbody tr").nth(14).bounding_box(), box.bounding_box()
    assert fifteenth["y"] + fifteenth["height"] < frame["y"] + frame["height"]
    assert (page.locator("b").count(), page.problems) == (0, [])
