"""Previous symbols, Ensembl IDs, orthologues and technical classes."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from sc_eqvar._data.genes.table import PATH
from tests.helpers import GENES, fit, said
from tests.trials.three_kinds import SETS, scan, study

IDS = {"TP53": "ENSG00000141510", "GAPDH": "ENSG00000111640", "ACTB": "ENSG00000075624", "RPL13": "ENSG00000167526"}


def used(counts, names, asked, **settings):
    counts.var_names = [*names, *counts.var_names[len(names) :]]
    fit(counts, [*asked, *GENES[-2:]], **settings)
    return sorted(set(counts.uns["eqvar_dag"]["genes"]) - set(GENES))


@pytest.mark.parametrize(
    ("names", "asked"),
    [
        (["ATP5B", "IL8"], ["ATP5F1B", "CXCL8"]),
        (["ATP5F1B", "CXCL8"], ["ATP5B", "il8"]),
        ([IDS["TP53"], IDS["ACTB"] + ".17"], ["TP53", "ACTB"]),
        (["ACTB", "TP53"], [IDS["TP53"] + ".5", IDS["ACTB"]]),
        (["H2-Aa", "Oas1a", "Oas1g", "Trp53", "Atp5b"], ["HLA-DQA1", "OAS1", "TP53", "ATP5F1B"]),
        (["TP53", "LYZ"], ["Trp53", "Lyz2"]),
        (["ENSMUSG00000059552"], ["TP53"]),
    ],
)
def test_a_gene_is_found_under_its_other_names(counts, names, asked):
    assert used(counts, names, asked) == sorted(names)
    assert "Matched " in said(counts) or len(names) > len(asked)


def test_an_exact_name_wins_and_an_ambiguous_one_is_not_guessed(counts):
    """QARS was the symbol of two genes, TCF3 is now that of another one, and mouse Ccl2 is an orthologue of CCL13."""
    asked = ["CXCL8", "EPRS1", "TCF7L1", "CCL13", *GENES[5:]]
    assert used(counts, ["CXCL8", "IL8", "QARS", "TCF3", "CCL2"], asked) == ["CXCL8"]


def test_the_log_counts_what_was_translated_and_the_methods_give_credit(counts, tmp_path):
    used(counts, ["ATP5B", "IL8", "Trp53"], ["ATP5F1B", "CXCL8", "TP53"])
    assert "Matched 2 genes by a previous symbol or an Ensembl ID, such as ATP5F1B as ATP5B" in said(counts)
    assert "Matched 1 gene to their orthologues" in said(counts)
    eq.io.write_report(counts, tmp_path / "report.html")
    assert "HGNC (Seal" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ["MT-CO1", "mt:CoI", "COX1", "ND4L", "ENSG00000198804", "ENSMUSG00000064341"])
def test_mitochondrial_genes_of_any_annotation_are_excluded(counts, name):
    assert used(counts, [name, "COX6B1"], [name, "COX6B1"], exclude_genes="mitochondrial") == ["COX6B1"]


def test_classes_go_by_a_column_of_symbols_and_warn_where_they_find_nothing(counts):
    counts.var_names = [f"ENSSSCG{k:011d}" for k in range(counts.n_vars)]
    with pytest.warns(eq.DataWarning, match="finds no 'ribosomal' gene"):
        fit(counts, counts.var_names[:4], exclude_genes="ribosomal")
    counts.var["feature_name"] = ["RPL13", *(f"X{k}" for k in range(1, counts.n_vars))]
    assert fit(counts, counts.var_names[:4], exclude_genes="ribosomal").shape[1] == 3
    fit(counts, None, n_top_genes=5)
    assert "gene_symbols='feature_name'" in said(counts)


def test_the_table_is_small_and_is_not_read_for_exact_names():
    assert PATH.stat().st_size < 1e6
    program = """
import sc_eqvar as eq
from sc_eqvar._data.genes.table import gene_table
adata = eq.datasets.simulate_case_control(200, 6, n_removed=1)
for genes in (list(adata.var_names), [*adata.var_names, "TP53"]):
    eq.tl.eqvar_dag(adata, genes, "condition", n_iter=10)
    print(gene_table.cache_info().currsize)
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.split() == ["0", "1"]


@pytest.mark.parametrize("form", ["table", "dict", "file"])
def test_repressed_targets_count_against_the_level(form, tmp_path):
    """C doubles. A regulator that represses C and activates five other genes has lost activity."""
    table = pd.DataFrame({"source": "TF", "target": SETS["C"] + SETS["D"][:5], "weight": [-0.5] * 20 + [2.0] * 5})
    table.rename(columns={"weight": "mor"}).to_csv(tmp_path / "regulons.csv", index=False)
    sets = {"table": table, "dict": {"TF": dict(zip(table["target"], table["weight"], strict=True))}}.get(form)
    row = scan(adata := study("level"), eq.io.read_gene_sets(tmp_path / "regulons.csv") if sets is None else sets).loc[
        "TF"
    ]
    plain = scan(study("level"), {"up": SETS["C"], "other": SETS["D"][:5]})["level_change"]
    assert row["level_change"] == pytest.approx(0.2 * plain["other"] - 0.8 * plain["up"], abs=0.02)
    assert eq.get.findings(adata)["sentence"][0].startswith("The activity of TF is lower")
    assert "Only the signs" in said(adata, "pathway_scan")
    eq.tl.replicate(adata, study("level", seed=1))
    assert eq.get.replication(adata)["other_effect"][0] == pytest.approx(row["level_change"], abs=0.1)


def test_an_apostrophe_is_shown_and_found():
    sets = eq.datasets.gene_sets("wikipathways")
    for query in ("Alzheimer's disease", "alzheimers disease", "WP_ALZHEIMER_39_S_DISEASE"):
        assert eq.io.find_gene_set(sets, query) == "WP_ALZHEIMER_39_S_DISEASE"
    scan(adata := study("level"), {"WP_ALZHEIMER_39_S_DISEASE": SETS["C"]})
    assert "expression of Alzheimer's disease is" in eq.get.findings(adata)["sentence"][0]


def test_kangs_old_symbols_are_found(monocytes, hallmark):
    genes = hallmark["HALLMARK_OXIDATIVE_PHOSPHORYLATION"]
    assert "ATP5B" in scan(monocytes.copy(), {"set": genes}, n_states=0)["genes"].item().split(", ")
    assert not np.isin(["ATP5B"], genes).any()
