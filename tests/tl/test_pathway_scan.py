import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import sparse, stats

import sc_eqvar as eq
from sc_eqvar._data.matrix import whole_rows
from sc_eqvar._data.matrix.source import Source
from sc_eqvar._scan import rounds, run
from sc_eqvar._store.records import FORMAT_VERSION
from tests.helpers import said
from tests.trials.scans import scan, scan_data


@pytest.fixture(scope="module")
def serial():
    return scan(n_jobs=1)


def assert_identical(one, other):
    pd.testing.assert_frame_equal(one, other, check_exact=True)


def wait_for_results(folder, count):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("result-*"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_the_rewired_pathway_ranks_first_and_every_combination_has_a_row(serial):
    assert serial["gene_set"][:2].tolist() == ["pathway1"] * 2
    assert serial["pval_adj"][1] < 0.001 < 0.05 < serial["pval_adj"][2]
    assert "(lost)" in serial["top_edges"][0]
    ran = serial[serial["status"] == "ok"]
    np.testing.assert_allclose(ran["pval_adj"], stats.false_discovery_control(ran["pval"]))
    assert (len(serial), len(ran)) == (14 * 3, 12 * 2)
    status = serial.set_index(["gene_set", "split"])["status"]
    assert status["tiny", "T"].startswith("Too few genes: 2 can be used")
    assert status["pathway1", "rare"].startswith("Too few cells: 'case' has 0")


def test_a_row_leads_to_the_same_test_in_full():
    adata, sets = scan_data()
    table = pd.DataFrame([(name, gene) for name in list(sets)[:2] for gene in sets[name]], columns=["source", "target"])
    settings = {
        "mask_obs": np.arange(2400) % 5 > 0,
        "reference": "case",
        "regulators": sets["pathway1"][:9],
        "c0": 1,
        "rng": 4,
    }
    eq.tl.pathway_scan(adata, table, "condition", splitby="cell_type", **settings)
    rows = eq.get.pathway_scan(adata)
    eq.tl.pathway_networks(adata, rows.iloc[0])
    summary = eq.get.differential_summary(adata).iloc[0]
    pd.testing.assert_series_equal(summary, rows.iloc[0][summary.index], rtol=1e-4)
    assert eq.pl.shared_edges(adata, show=False).patches
    with pytest.raises(ValueError, match="No edge is allowed"):
        eq.tl.pathway_networks(adata, "PATHWAY10", "T")
    with pytest.raises(ValueError, match=r"could not test 'pathway10' in 'rare'. Too few cells"):
        eq.tl.pathway_networks(adata, "PATHWAY10", "rare")


def assert_rows_are_repeated(adata, rows):
    eq.tl.pathway_networks(adata, rows.iloc[0], n_iter=4)
    summary = eq.get.differential_summary(adata).sort_values("group", ignore_index=True)
    expected = rows.query("status == 'ok'")[summary.columns].sort_values("group", ignore_index=True)
    pd.testing.assert_frame_equal(summary, expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::sc_eqvar.ConvergenceWarning", "ignore:.*was not tested")
@pytest.mark.parametrize("sample_key", [None, "donor"])
def test_rows_of_several_groups_are_repeated_in_full(sample_key):
    adata, sets = scan_data()
    # The groups' p-values fall as their names rise, and 'b' has too few donors.
    adata.obs["condition"] = np.repeat(["a", "b", "c", "d"], [600, 300, 300, 1200])
    adata.obs["donor"] = np.where(adata.obs["condition"] == "b", 9, np.arange(2400) % 4)
    rows = scan(adata, {"one": sets["pathway1"]}, splitby=None, sample_key=sample_key, max_cells=2000)
    assert rows["group"][0] == "d"
    assert_rows_are_repeated(adata, rows)


@pytest.mark.filterwarnings("ignore::sc_eqvar.ConvergenceWarning")
def test_constant_and_identical_genes_are_left_out_as_in_a_network():
    adata, sets = scan_data()
    counts = adata.X.toarray()
    counts[:, 1], counts[:, 2], counts[:, 12] = counts[:, 0], 0, counts[:, 3]
    adata.X = counts
    rows = scan(adata, {"one": sets["pathway1"], "two": sets["pathway2"]}, splitby=None, min_detection=0)
    assert rows.set_index("gene_set")["n_genes"].to_dict() == {"one": 10, "two": 12}
    assert_rows_are_repeated(adata, rows.query("gene_set == 'one'"))


@pytest.mark.filterwarnings("ignore::sc_eqvar.ConvergenceWarning")
def test_donors_with_too_few_cells_are_in_no_test_count_or_plot():
    adata, sets = scan_data()
    place = np.arange(2400) % 1200
    adata.obs["donor"] = np.where(place < 20, 3 + place // 4, place % 3) + 10 * (np.arange(2400) // 1200)
    rows = scan(adata, {"one": sets["pathway1"]}, splitby=None, sample_key="donor")
    counts = ["n_donors_reference", "n_donors_group", "n_cells_reference", "n_cells_group"]
    assert rows[counts].iloc[0].tolist() == [3, 3, 1180, 1180]
    assert "under 5 cells: 10 of 16 donors' samples ('3 in control'" in said(adata, "pathway_scan")
    assert_rows_are_repeated(adata, rows)
    assert eq.get.donor_weights(adata)["donor"].nunique() == 6
    assert "of 3 and 3 donors" in said(adata)
    eq.tl.pathway_networks(adata, "one", n_iter=4, depth_filter=False)
    cells, _ = eq.pl.edge(adata, "G1", "G2", show=False)
    assert [len(points.get_offsets()) for points in cells.collections] == [1180, 1180]


def test_a_group_without_cells_or_donors_does_not_stop_the_others():
    adata, sets = scan_data()
    adata.obs["condition"] = np.repeat(["a", "b", "c", "d"], [1200, 900, 295, 5])
    adata.obs["donor"] = np.where(adata.obs["condition"] == "c", 9, np.arange(2400) % 4)
    status = scan(adata, {"one": sets["pathway1"]}, splitby=None, sample_key="donor").set_index("group")["status"]
    assert [text.split(":")[0] for text in status[["b", "c", "d"]]] == ["ok", "Too few donors", "Too few cells"]


def test_a_failure_of_the_pairs_leaves_the_p_value_and_is_tried_again(serial, monkeypatch, tmp_path):
    def forbidden(priors, genes):
        if "G13" in genes:
            raise ZeroDivisionError("broken")

    with monkeypatch.context() as patch:
        patch.setattr("sc_eqvar._data.genes.priors.Priors.forbidden", forbidden)
        with pytest.warns(eq.DataWarning, match="pairs failed in 2 rows.*ZeroDivisionError: broken"):
            table = scan(checkpoint=tmp_path)
        with pytest.warns(eq.DataWarning, match="2 combinations failed"):
            assert np.sum(scan(test="edges")["status"] == "ok") == 22
    assert_identical(table[["status", "pval", "pval_adj"]], serial[["status", "pval", "pval_adj"]])
    broken = table[table["pair_status"].str.startswith("Failed")]
    assert broken[["n_significant", "pval_edges"]].isna().to_numpy().tolist() == [[True, True]] * 2
    assert_identical(scan(checkpoint=tmp_path), serial)


def test_a_set_that_fails_does_not_take_others_with_it(serial, monkeypatch, tmp_path):
    def evaluate(sets, *, real=rounds.evaluate, **settings):
        if any("G13" in gene_set.genes for gene_set in sets):
            raise ZeroDivisionError("broken")
        return real(sets, **settings)

    with monkeypatch.context() as patch:
        patch.setattr(rounds, "evaluate", evaluate)
        with pytest.warns(eq.DataWarning, match="2 combinations failed.*ZeroDivisionError: broken"):
            assert np.sum(scan(checkpoint=tmp_path)["status"] == "ok") == 22
    # The others were tested one at a time, which rounds otherwise than side by side.
    pd.testing.assert_frame_equal(scan(checkpoint=tmp_path), serial, rtol=1e-10, atol=0)


def test_the_matrix_is_read_once_and_workers_get_only_their_genes(monkeypatch):
    reads, tasks = [], []
    chunks, run_task = Source.chunks, run.run_task
    monkeypatch.setattr(Source, "chunks", lambda *args: reads.append(len(args[1])) or chunks(*args))
    monkeypatch.setattr(run, "run_task", lambda *args: tasks.append(args[0]) or run_task(*args))
    scan()
    assert max(reads) <= 2400
    assert sum(reads) - max(reads) <= 500  # a few rows are looked at first
    assert {len(side.rows) for one in tasks for sides in one.sides.values() for side in sides[0]} == {12}
    assert b"anndata" not in pickle.dumps(tasks[0])


def test_sets_that_are_tested_side_by_side_get_the_results_that_they_get_alone(serial, tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "TASK_SETS", 1)
    batched, columns = (
        scan(pair_tests="none", checkpoint=tmp_path),
        ["pval", "effect", "effect_low", "pval_competitive"],
    )
    np.testing.assert_allclose(
        scan()[["pval_edges", "total_change"]], serial[["pval_edges", "total_change"]], rtol=1e-6
    )
    np.testing.assert_allclose(batched[columns], serial[columns], rtol=1e-6)
    assert list(batched["top_genes"]) == list(serial["top_genes"])
    next(tmp_path.glob("result-*")).unlink()
    assert_identical(scan(pair_tests="none", checkpoint=tmp_path, n_jobs=2), batched)


def test_a_set_without_a_regulator_keeps_its_p_value(serial):
    table = scan(regulators=scan_data()[1]["pathway1"])
    assert_identical(table[["status", "pval"]], serial[["status", "pval"]])
    assert list(table.query("pair_status == 'ok'")["gene_set"]) == ["pathway1"] * 2
    assert table["pair_status"].str.startswith("No edge is allowed").sum() == 22


@pytest.mark.parametrize("tested", [{"groupby": "condition"}, {"trait": "age"}])
def test_pairs_are_tested_in_a_subsample_of_many_cells_and_the_ranking_is_not(tested, monkeypatch):
    adata = eq.datasets.simulate_case_control(3000, 12, n_removed=3, n_donors=6, depth_ratio=0.6)
    adata.obs["age"] = (adata.obs["condition"] == "case") + adata.obs["donor"].cat.codes / 100

    def row(**settings):
        eq.tl.pathway_scan(adata, {"all": adata.var_names}, sample_key="donor", **tested, **settings)
        return eq.get.pathway_scan(adata).iloc[0], "subsample" in " ".join(adata.uns["pathway_scan"]["decisions"])

    (whole, was_said), (by_pairs, _) = row(), row(test="edges")
    monkeypatch.setattr(rounds, "CELLS_PER_GROUP", 2000)
    capped, is_said = row()
    assert (was_said, is_said) == (False, True)
    same = ["pval", "effect", "n_cells_reference", "n_cells_group"]
    assert list(capped[same]) == list(whole[same])
    assert whole["pval_edges"] != capped["pval_edges"] < 0.05
    assert capped["top_edges"].split(" (")[0] in whole["top_edges"]
    assert row(test="edges")[0]["pval"] == by_pairs["pval"]


def test_small_rounds_and_a_temporary_file_give_the_same_result(serial, monkeypatch):
    monkeypatch.setattr(rounds, "ROUND_GENES", 30)
    monkeypatch.setattr("sc_eqvar._data.scores.MAX_KEPT_SCORES", 0)
    monkeypatch.setattr("sc_eqvar._data.prepared.BAND_CELLS", 70)
    monkeypatch.setattr(whole_rows, "BYTES_IN_MEMORY", 0)
    monkeypatch.setattr("sc_eqvar._scan.run.MANY_CELLS", 0)
    columns = ["pval", "pval_edges", "pval_competitive"]
    np.testing.assert_allclose(scan(n_jobs=2)[columns], serial[columns], rtol=1e-3)


def test_rows_that_outgrow_memory_all_move_to_the_file_and_come_back(monkeypatch):
    counts = sparse.csr_array(np.random.default_rng(0).poisson(1, (90, 50)).astype(np.float32))
    monkeypatch.setattr(whole_rows, "BYTES_IN_MEMORY", 2 * counts.nnz)  # half of the copy
    rows = whole_rows.WholeRows(50, np.arange(90) % 3)
    for part in (slice(start, start + 30) for start in (0, 30, 60)):
        rows.add(counts[part], part)
    assert [chunk.content for chunk in rows._chunks] == [None] * 3
    np.testing.assert_array_equal(rows[np.arange(90)].toarray(), counts.toarray())


def test_without_room_for_a_temporary_file_the_cells_stay_in_memory(serial, monkeypatch, tmp_path):
    monkeypatch.setattr(whole_rows, "BYTES_IN_MEMORY", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    assert_identical(scan(), serial)


def test_threads_give_the_same_result(serial):
    assert_identical(scan(n_jobs=2), serial)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_same_result_even_if_a_worker_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "TASK_SETS", 1)
    serial = scan(n_jobs=1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        assert_identical(scan(client=client), serial)
        victim, folder, n_done = next(iter(client.run(os.getpid).values())), tmp_path / "progress", []

        def kill():
            wait_for_results(folder, 1)
            os.kill(victim, signal.SIGKILL)
            n_done.append(len(list(folder.glob("result-*"))))

        (killer := threading.Thread(target=kill)).start()
        assert_identical(scan(client=client, checkpoint=folder), serial)
        killer.join()
        assert n_done[0] < 24


@pytest.mark.slow
def test_a_killed_scan_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "TASK_SETS", 1)
    serial = scan(n_jobs=1)
    # The child stalls after five tasks, so that it is certain to be killed midway.
    program = f"""
import itertools, time
from sc_eqvar._scan import rounds, run
from tests.trials.scans import scan
rounds.TASK_SETS = 1
real, number = run.run_task, itertools.count()
run.run_task = lambda *args: real(*args) if next(number) < 5 else time.sleep(600)
scan(n_jobs=1, checkpoint={str(tmp_path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", program]) as child:
        try:
            wait_for_results(tmp_path, 5)
        finally:
            child.kill()
    next(tmp_path.glob("result-*")).write_text('{"split": "B')
    computed, run_task = [], run.run_task
    monkeypatch.setattr(run, "run_task", lambda *args: computed.extend(args[0].sets) or run_task(*args))
    assert_identical(scan(checkpoint=tmp_path), serial)
    assert len(computed) == 24 - 4


@pytest.mark.parametrize("n_donors", [4, 3])
def test_earlier_results_are_renewed_where_they_took_unequal_groups_to_vary_alike(n_donors, tmp_path):
    adata, sets = scan_data()
    adata.obs["donor"] = np.r_[np.arange(1200) // 2 % 4, 4 + np.arange(1200) // 2 % n_donors]
    again = partial(scan, adata, {"one": sets["pathway1"]}, sample_key="donor", n_states=0, checkpoint=tmp_path)
    expected = again()
    for path in tmp_path.iterdir():
        content = json.loads(path.read_text().replace(f'"format_version": {FORMAT_VERSION}', '"format_version": 2'))
        path.write_text(json.dumps(content | {"rows": [row | {"pval": 0.5} for row in content.get("rows", [])]}))
    if n_donors == 4:
        assert again()["pval"].dropna().tolist() == [0.5, 0.5]
    else:
        with pytest.warns(eq.DataWarning, match="unequal size to vary alike, and are computed again"):
            assert_identical(again(), expected)
        assert_identical(again(), expected)  # with no further warning


def test_an_earlier_checkpoint_is_finished_on_the_labels_that_it_took(tmp_path):
    adata, sets = scan_data()
    adata.obs["donor"] = np.array(["a", "b", "b ", "c", "doublet"])[np.arange(2400) // 2 % 5]
    again = partial(scan, adata, {"one": sets["pathway1"]}, sample_key="donor", checkpoint=tmp_path)
    scan(adata, {"one": sets["pathway1"]}, sample_key="donor", checkpoint=tmp_path / "new")
    manifest = json.loads((tmp_path / "new" / "scan.json").read_text())
    del manifest["settings"]["n_states"]
    (tmp_path / "scan.json").write_text(json.dumps(manifest | {"format_version": 2, "package_version": "0.2.0"}))
    with pytest.warns(eq.DataWarning, match="took 'b ', 'doublet' for a label of its own"):
        assert again()["n_donors_group"][0] == 5
    assert adata.uns["pathway_scan"]["params"]["begun_by"] == "0.2.0"


def test_a_checkpoint_from_other_data_or_settings_is_refused(tmp_path):
    adata, sets = scan_data()
    sets = {"one": sets["pathway1"]}
    scan(adata.copy(), sets, checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    changed, relabelled = adata.copy(), adata.copy()
    changed.X[101, changed.X[101].indices[0]] += 1
    relabelled.obs["condition"] = relabelled.obs["condition"].array[::-1]
    for arguments, message in (
        ({"c0": 2}, "differs in 'c0'"),
        ({"sets": {"one": sets["one"][1:]}}, "differs in 'gene sets'"),
        ({"mask_obs": np.arange(2400) > 40}, "differs in 'cells'"),
        ({"adata": changed}, "from other data"),
        ({"adata": relabelled}, "from other data"),
    ):
        with pytest.raises(ValueError, match=message):
            scan(**{"adata": adata, "sets": sets} | arguments, checkpoint=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert "pathway_scan" not in adata.uns
    (tmp_path / "scan.json").unlink()
    with pytest.raises(ValueError, match="differs in 'c0'"):
        scan(adata, sets, checkpoint=tmp_path, c0=2)


@pytest.mark.parametrize("damage", ["", "[]", '{"format_version": 2}'])
def test_a_checkpoint_keeps_its_seed_and_survives_a_damaged_manifest(tmp_path, monkeypatch, damage):
    adata, sets = scan_data()
    first = scan(adata, {"one": sets["pathway1"]}, checkpoint=tmp_path, rng=None)
    (tmp_path / "scan.json").write_text(damage)
    (tmp_path / ".partial-abcd1234").mkdir()
    monkeypatch.delattr(run, "run_task")
    assert_identical(scan(adata, {"one": sets["pathway1"]}, checkpoint=tmp_path, rng=None), first)
    assert not list(tmp_path.glob(".partial*"))


def test_results_whose_settings_are_lost_are_not_trusted(tmp_path):
    adata, sets = scan_data()
    scan(adata, {"one": sets["pathway1"]}, checkpoint=tmp_path)
    for path in [tmp_path / "scan.json", *tmp_path.glob("data-*")]:
        path.write_text("")
    other = {"one": sets["pathway2"]}
    assert_identical(scan(adata, other, checkpoint=tmp_path), scan(sets=other))


def test_a_folder_with_other_files_is_not_to_be_deleted(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(ValueError, match=r"holds other files.*Give a new or empty folder\.$"):
        scan(checkpoint=tmp_path)


def test_permuted_labels_give_no_call_on_real_cells(monocytes, hallmark):
    adata, random = monocytes.copy(), np.random.default_rng(0)
    sets = {name: genes for name, genes in hallmark.items() if "RESPONSE" in name}
    assert "INTERFERON" in scan(adata, sets, sample_key="donor").query("pval_adj < 0.05")["gene_set"][0]
    labels = adata.obs["condition"].astype(str).groupby(adata.obs["donor"].to_numpy())
    adata.obs["condition"] = labels.transform(lambda own: random.permutation(own.to_numpy()))
    assert scan(adata, sets, sample_key="donor")["pval_adj"].min() > 0.05
