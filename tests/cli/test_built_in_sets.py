"""The gene sets that ship with the package, from Python and from the command line."""

import gzip
import hashlib
import re
from pathlib import Path

import anndata as ad
import pytest

import sc_eqvar as eq
from sc_eqvar._arguments.built_in_sets import FOLDER, credit_for
from sc_eqvar._data.genes.names import OTHER_SPECIES
from tests.helpers import fit, run, said, saved_and_read

pytestmark = pytest.mark.filterwarnings("default::sc_eqvar.DataWarning", "default::sc_eqvar.ConvergenceWarning")
NOTCH = "HALLMARK_NOTCH_SIGNALING"
QUICK = "--groupby", "condition", "--figures", "svg", "--jobs", 1


@pytest.mark.parametrize(
    ("name", "stem", "prefix", "n_sets", "n_genes"),
    [("hallmark", "h.all", "HALLMARK_", 50, 4384), ("WikiPathways", "c2.cp.wikipathways", "WP_", 791, 8313)],
)
def test_the_files_are_those_that_the_notice_describes(name, stem, prefix, n_sets, n_genes):
    sets, path = eq.datasets.gene_sets(name), FOLDER / f"{stem}.v2023.2.Hs.symbols.gmt.gz"
    assert sets == eq.io.read_gene_sets(path)
    assert (len(sets), len(set().union(*sets.values()))) == (n_sets, n_genes)
    assert all(title.startswith(prefix) for title in sets)  # KEGG_ and BIOCARTA_ have other terms
    digest = hashlib.sha256(gzip.decompress(path.read_bytes())).hexdigest()
    assert f"| `{path.name}` | {n_sets} | {n_genes:,} | `{digest}` |" in (FOLDER / "NOTICE.md").read_text()


def test_each_call_gives_a_copy_and_other_names_are_refused():
    eq.datasets.gene_sets("hallmark")[NOTCH].clear()
    assert len(eq.datasets.gene_sets("hallmark")[NOTCH]) == 32
    with pytest.raises(ValueError, match="are 'hallmark', 'wikipathways', not 'kegg'"):
        eq.datasets.gene_sets("kegg")


def test_credit_goes_by_the_genes_and_not_by_the_name():
    sets = eq.datasets.gene_sets("hallmark")
    both = credit_for(sets | eq.datasets.gene_sets("wikipathways"))
    assert re.match("The gene sets were .*Hallmark.* and .*WikiPathways.*2023.2.Hs.*CC BY 4.0", both)
    changed = {NOTCH: sets[NOTCH][1:]}
    assert credit_for(changed) is None
    assert credit_for(sets | changed).startswith("Of the 50 gene sets, 49 were")


@pytest.fixture
def mouse(counts, tmp_path, monkeypatch):
    """In the working folder, with a network among eight genes of one set."""
    monkeypatch.chdir(tmp_path)
    sets = eq.datasets.gene_sets("hallmark")
    genes = list(dict.fromkeys([*sets[NOTCH], *sorted(set().union(*sets.values()))]))
    counts.var_names = [gene.capitalize() for gene in genes[: counts.n_vars]]
    saved_and_read(counts, tmp_path / "cells.h5ad")
    return counts


def methods(folder):
    return Path(folder, "report.html").read_text().split("Methods</h2>")[1].split("<h2")[0]


def test_a_scan_needs_no_file_and_gives_credit(mouse):
    Path("hallmark").mkdir()
    flags = "--gene-sets", "hallmark", "--pair-tests", "none", "--top", 0
    assert run("scan", "cells.h5ad", *flags, *QUICK, "-o", "hallmark") == 0
    result = ad.read_h5ad("hallmark/result.h5ad")
    assert set(eq.get.pathway_scan(result)["gene_set"]) == set(eq.datasets.gene_sets("hallmark"))
    eq.io.write_report(result, "report.html")
    for folder in ("hallmark", "."):
        assert re.search("Hallmark collection.*MSigDB 2023.2.Hs.*CC BY 4.0.*regardless of case", methods(folder))


def test_run_takes_one_set_by_name_and_a_file_wins(mouse, capsys):
    command = "run", "cells.h5ad", "--genes", "hallmark", *QUICK
    assert run(*command, "-o", "out") == 1
    assert "holds 50 sets" in capsys.readouterr().err
    assert run(*command, "--gene-set", "notch", "-o", "out") == 0
    assert set(eq.get.genes(ad.read_h5ad("out/result.h5ad"))["gene"]) == set(mouse.var_names[:32])
    assert f"The gene set {NOTCH} was" in methods("out")
    Path("hallmark").write_text("\n".join(mouse.var_names[:8]))
    assert run(*command, "-o", "mine") == 0
    assert set(eq.get.genes(ad.read_h5ad("mine/result.h5ad"))["gene"]) == set(mouse.var_names[:8])
    assert not re.search("MSigDB|regardless of case", methods("mine"))


def test_a_missing_file_points_to_the_collections(mouse, capsys):
    assert run("scan", "cells.h5ad", "--gene-sets", "hallmark.gmt", *QUICK, "-o", "out") == 1
    assert "built-in collection: 'hallmark', 'wikipathways'" in capsys.readouterr().err


@pytest.mark.parametrize(("spelling", "is_said"), [(str.upper, True), (str.lower, False), (str, False)])
@pytest.mark.parametrize("prefix", ["", "mm10___"])
def test_another_species_capitals_are_a_caveat(mouse, spelling, is_said, prefix):
    genes = list(map(spelling, mouse.var_names[:8]))
    mouse.var_names = prefix + mouse.var_names
    fit(mouse, genes)
    assert (OTHER_SPECIES in said(mouse)) == is_said
