"""The methods paragraph says what was done, and by which release."""

import html
import re
from pathlib import Path

import anndata as ad
import numpy as np
import pytest

import sc_eqvar as eq
from tests.helpers import GENES, fit, normalized, with_values
from tests.trials.three_kinds import scan, study

SHARED = "lay in the range that all groups shared"


@pytest.fixture
def report(tmp_path):
    def text(adata):
        eq.io.write_report(adata, path := tmp_path / "report.html")
        return html.unescape(path.read_text(encoding="utf-8"))

    return text


@pytest.mark.parametrize(
    ("depth_filter", "sentence"),
    [(True, SHARED), ((100, 1e6), "if they had 100 to 1,000,000 counts"), ((100, None), "had at least 100 counts")],
)
def test_the_depth_filter_is_the_one_that_was_used(counts, report, depth_filter, sentence):
    fit(counts, depth_filter=depth_filter)
    text = report(counts)
    assert sentence in text
    assert (SHARED in text) == (depth_filter is True)


def test_a_scan_names_its_counts_and_its_gene_sets(counts, report):
    name, genes = next(iter(eq.datasets.gene_sets("hallmark").items()))
    counts.var_names = [*genes[: len(GENES)], *counts.var_names[len(GENES) :]]
    adata = with_values(counts, np.log1p(normalized(counts)))
    with pytest.warns(eq.DataWarning, match="Only 8 of"):
        eq.tl.pathway_scan(adata, {name: genes}, "condition", pair_tests="none")
    text = report(adata)
    assert "counts recovered from the normalized values" in text
    assert "MSigDB" in text
    assert SHARED not in text  # thinning takes the filter's place


def test_the_release_is_the_one_that_gave_the_result(report):
    text = report(ad.read_h5ad(Path(__file__).parents[1] / "data" / "format_1" / "result.h5ad"))
    assert "inferred with sc_eqvar 0.1.0" in text
    assert f"with sc_eqvar {eq.__version__} (seed" not in text


@pytest.mark.parametrize(
    ("settings", "sentence"),
    [
        (
            {},
            "600 cells from 6 donors in control and 600 cells from 6 donors in disease. The donor was the unit. Each "
            "donor was in one",
        ),
        ({"sample_key": "pair"}, "Each donor gave cells to both groups"),
        ({"sample_key": "partly"}, "Donors with cells in both groups were paired"),
        ({"interaction": "line"}, "up to 1,200 cells a comparison, from 12 donors in all"),
        ({"sample_key": False}, "600 cells in control and 600 cells in disease. No donors were given"),
        ({"groupby": None, "trait": "dose"}, "Coupling was tested in 1,200 cells from 12 donors."),
    ],
)
def test_a_scan_gives_its_design_and_every_work_that_it_cites(report, settings, sentence):
    adata = study()
    adata.obs["pair"], adata.obs["dose"] = adata.obs["donor"] % 6, adata.obs["donor"] / 2
    adata.obs["partly"], adata.obs["line"] = adata.obs["donor"] % 9, np.where(adata.obs["donor"] % 2, "a", "b")
    scan(adata, **settings)
    paragraph, references = re.findall(r'(?s)class="methods">(.*?)</p>.*?class="references">(.*?)</ul>', report(adata))[
        0
    ]
    assert sentence in paragraph
    assert sorted(re.findall(r" (\d{4})[;)]", paragraph)) == sorted(re.findall(r"\((\d{4})\)\.", references))
    assert "Journal of the Royal Statistical Society" in references
