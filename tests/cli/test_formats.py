"""What the command line makes of other programs' files, before any analysis."""

import gzip
import shutil
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import sc_eqvar as eq
from sc_eqvar._cli.arguments import parser
from sc_eqvar._cli.inputs import edge_file, gene_aliases, open_inputs
from sc_eqvar._data.genes.spelling import synonyms
from sc_eqvar._messages import Notes
from sc_eqvar.io._matrices.opening import opened
from tests.helpers import GENES, run, saved_and_read


def read(*words):
    """The cells, the implied settings and the caveats."""
    arguments, notes = parser().parse_args(["run", *map(str, words), "-o", "unused"]), Notes(quiet=True)
    with open_inputs(arguments, notes) as (adata, implied):
        return adata, implied, " ".join(notes.caveats)


def two_files(folder, first, second):
    """As a=PATH and b=PATH, each of two cells with these columns."""
    for name, obs in (("a", first), ("b", second)):
        saved_and_read(ad.AnnData(np.ones((2, 3)), pd.DataFrame(obs, index=["x", "y"])), folder / f"{name}.h5ad")
    return [f"{name}={folder / name}.h5ad" for name in "ab"]


@pytest.mark.parametrize(
    ("name", "flag", "spare", "given"),
    [
        ("condition", "--groupby", "input_condition", ["a", "a", "b", "b"]),
        ("sample", "--sample-key", "input_file", ["a 1", "a 1", "b 1", "b 1"]),
    ],
)
def test_the_files_own_columns_are_kept(tmp_path, name, flag, spare, given):
    files = two_files(tmp_path, {name: ["p", "q"]}, {name: ["q", "p"]})
    adata, _, caveats = read(*files, flag, name)
    assert adata.obs[name].tolist() == ["p", "q", "q", "p"]
    assert adata.obs[spare].tolist() == given
    assert f"{name!r} is the files' own column" in caveats
    adata, implied, caveats = read(*files)
    assert adata.obs[implied["groupby"]].tolist() == ["a", "a", "b", "b"]
    assert f"{flag} {name}" in caveats
    assert read(*files, flag, spare)[2] == ""
    with pytest.raises(ValueError, match=rf"Some files have their own column '{name}'.*b\.h5ad.*'{spare}'"):
        read(*two_files(tmp_path, {name: ["p", "q"]}, {}), flag, name)


@pytest.mark.parametrize("stored", [("a", "b"), ("healthy", "ill"), ("all", "all"), ("NA", "NA")])
def test_columns_that_tell_no_more_give_way(tmp_path, stored):
    files = two_files(tmp_path, *({"condition": [text] * 2, "sample": [text] * 2} for text in stored))
    adata, implied, caveats = read(*files, "--groupby", "condition", "--sample-key", "sample")
    assert adata.obs[["condition", "sample"]].to_numpy().tolist() == [["a", "a 1"]] * 2 + [["b", "b 1"]] * 2
    assert (implied, caveats) == ({"groupby": "condition"}, "")


def test_unassigned_cells_do_not_become_their_files_donor(tmp_path):
    adata = read(*two_files(tmp_path, {"sample": ["p", "NA"]}, {"sample": ["q", "q"]}), "--sample-key", "sample")[0]
    assert adata.obs["sample"].tolist() == ["p", "NA", "q", "q"]


def test_swapped_files_are_named(tmp_path):
    caveats = read(*two_files(tmp_path, {"condition": ["B", "B"]}, {"condition": ["A", "A"]}))[2]
    assert "a.h5ad is given as 'a', but its own column 'condition' says 'B'" in caveats


@pytest.mark.filterwarnings("default::sc_eqvar.DataWarning")
def test_pooled_files_give_the_whole_objects_result(counts, tmp_path):
    counts.obs["sample"] = pd.Categorical([f"d{k // 25:02}" for k in range(counts.n_obs)])
    pools = [counts[counts.obs["sample"].cat.codes % 2 == k].copy() for k in range(2)]
    for k, pool in enumerate(pools):
        saved_and_read(pool, tmp_path / f"{k}.h5ad")
    (tmp_path / "set.txt").write_text("\n".join(GENES))
    flags = "--groupby condition --reference control --sample-key sample --top 0 --figures svg --jobs 1"
    files = [f"pool{k}={tmp_path / str(k)}.h5ad" for k in range(2)]
    assert run("scan", *files, *flags.split(), "--gene-sets", tmp_path / "set.txt", "-o", tmp_path / "out") == 0
    whole = ad.concat(pools)
    eq.tl.pathway_scan(whole, {"set": GENES}, "condition", reference="control", sample_key="sample", n_jobs=1)
    row = pd.read_csv(tmp_path / "out" / "pathway_scan.csv").iloc[0]
    assert (row["group"], row["n_donors_group"]) == ("case", 6)
    assert row["pval"] == pytest.approx(eq.get.pathway_scan(whole)["pval"].item())
    assert "own column" in (tmp_path / "out" / "report.html").read_text()


# Two human cells, a mouse cell and a doublet that is mostly mouse.
MIXTURE = np.array([[5, 2, 0, 1], [3, 4, 0, 0], [0, 1, 6, 2], [2, 2, 4, 4]])
SYMBOLS, GENOMES = ["ACTB", "FTL", "Actb", "Ftl1"], ["GRCh38"] * 2 + ["mm10"] * 2


def write_matrix(group, counts, barcodes):
    matrix = sparse.csr_matrix(counts, dtype=np.int32)
    for name in ("data", "indices", "indptr"):
        group[name] = getattr(matrix, name)
    group["shape"], group["barcodes"] = matrix.shape[::-1], np.array(barcodes, "S")


def write_parse(path, counts, genes, cells, matrix="count_matrix.mtx", prefix=""):
    path.mkdir()
    mmwrite(path / f"{prefix}{matrix}", sparse.coo_matrix(counts), symmetry="general")
    pd.DataFrame(genes).to_csv(path / f"{prefix}all_genes.csv", index=matrix == "DGE.mtx")
    pd.DataFrame(cells).to_csv(path / f"{prefix}cell_metadata.csv", index=False)
    return path


def write_mixture(path, layout, counts=MIXTURE, symbols=SYMBOLS, genomes=GENOMES):
    barcodes, prefixes = [f"c{k}" for k in range(len(counts))], [genome.ljust(7, "_") for genome in genomes]
    ids = np.array([f"{prefix}ID{k}" for k, prefix in enumerate(prefixes)])
    names, kinds = np.char.add(prefixes, symbols), ["Gene Expression"] * len(symbols)
    if layout == "parse":
        genes = {"gene_id": [f"ID{k}" for k in range(len(ids))], "gene_name": symbols, "genome": genomes}
        write_parse(path, counts, genes, {"bc_wells": barcodes, "sample": "all"})
    elif layout == "folder":
        path.mkdir()
        mmwrite(path / "matrix.mtx", sparse.coo_matrix(counts.T), symmetry="general")
        (path / "barcodes.tsv").write_text("\n".join(barcodes))
        pd.DataFrame([ids, names, kinds]).T.to_csv(path / "features.tsv", sep="\t", header=False, index=False)
    elif layout == "h5":
        with h5py.File(path, "w") as file:
            write_matrix(file.create_group("matrix"), counts, barcodes)
            for name, values in {"id": ids, "name": names, "feature_type": kinds, "genome": genomes}.items():
                file[f"matrix/features/{name}"] = np.array(values, "S")
    else:
        with h5py.File(path, "w") as file:
            for genome in set(genomes):
                columns = np.array(genomes) == genome
                rows = counts[:, columns].any(axis=1)
                write_matrix(group := file.create_group(genome), counts[rows][:, columns], np.array(barcodes)[rows])
                group["genes"], group["gene_names"] = ids[columns].astype("S"), names[columns].astype("S")
    return path


LAYOUTS = ["h5", "h5 of release 2", "folder", "parse"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_species_is_chosen_from_two(tmp_path, layout):
    path = write_mixture(tmp_path / "cells", layout)
    with pytest.raises(ValueError, match=r"the genomes 'GRCh38', 'mm10'\. Choose one with --genome"):
        read(path)
    with pytest.raises(ValueError, match=r"no genome 'hg19'\. Choose from 'GRCh38', 'mm10'"):
        read(path, "--genome", "hg19")
    human, _, caveats = read(path, "--genome", "GRCh38")
    assert human.to_df().to_dict() == {"ACTB": {"c0": 5, "c1": 3}, "FTL": {"c0": 2, "c1": 4}}
    assert "2 of 4 cells" in caveats
    assert read(path, "--genome", "mm10")[0].to_df().to_dict() == {
        "Actb": {"c2": 6, "c3": 4},
        "Ftl1": {"c2": 2, "c3": 4},
    }
    np.testing.assert_array_equal(read(path, "--genome", "all")[0].X.toarray(), MIXTURE)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("last", ["virus", "GRCh38"])
def test_one_species_needs_no_choice_even_with_a_virus(tmp_path, layout, last):
    counts = np.arange(60).reshape(3, 20)
    path = write_mixture(tmp_path / "cells", layout, counts, [f"G{k}" for k in range(20)], ["GRCh38"] * 19 + [last])
    np.testing.assert_array_equal(read(path)[0].X.toarray(), counts)


def test_underscores_in_a_few_names_are_no_genomes(tmp_path):
    path = write_mixture(tmp_path / "cells", "folder")
    (path / "features.tsv").write_text("ID1\tACTB\nID2\tFTL\nY_1\tY_RNA\n5S_1\t5S_rRNA\n")
    assert read(path)[0].var_names.tolist() == ["ACTB", "FTL", "Y_RNA", "5S_rRNA"]


def test_a_genome_is_not_ignored_in_other_formats(tmp_path):
    with pytest.raises(ValueError, match="--genome is for the files of Cell Ranger and Parse"):
        read(*two_files(tmp_path, {}, {}), "--genome", "mm10")


PARSE_COUNTS = np.array([[1, 0], [2, 3], [0, 9]])
PARSE_GENES = {"gene_id": ["ENSG1", "ENSG2"], "gene_name": ["ACTB", ""], "genome": "hg38"}
PARSE_CELLS = {"bc_wells": ["01_01_01", "01_01_02", "02_01_01"], "sample": ["01", "01", "2"], "tscp_count": [1, 5, 9]}


@pytest.mark.parametrize("matrix", ["count_matrix.mtx", "DGE.mtx"])
@pytest.mark.parametrize("prefix", ["", "GSM1_"])
def test_parses_folder(tmp_path, matrix, prefix):
    folder = write_parse(tmp_path / "DGE_filtered", PARSE_COUNTS, PARSE_GENES, PARSE_CELLS, matrix, prefix)
    for path in list(folder.iterdir()) * bool(prefix):
        path.rename(f"{path}.gz").write_bytes(gzip.compress(path.with_name(f"{path.name}.gz").read_bytes()))
    for path in (folder, next(folder.glob("*.mtx*"))):
        adata = read(path)[0]
        np.testing.assert_array_equal(adata.X.toarray(), PARSE_COUNTS)
        assert adata.var_names.tolist() == ["ACTB", "ENSG2"]
        assert adata.obs.reset_index(names="bc_wells").to_dict("list") == PARSE_CELLS


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cells: cells[::-1], "may have been sorted"),
        (lambda cells: cells[::-1].rename(columns=str.upper), "may have been sorted"),
        (lambda cells: cells[:2], r"3 cells by 2 genes, but cell_metadata\.csv lists 2"),
        (lambda cells: cells.drop(columns="bc_wells"), "no column 'bc_wells'"),
    ],
)
def test_parses_tables_must_fit_the_matrix(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        read(write_parse(tmp_path / "DGE_filtered", PARSE_COUNTS, PARSE_GENES, change(pd.DataFrame(PARSE_CELLS))))


def test_a_missing_part_is_named_by_its_own_format(tmp_path):
    folder = write_parse(tmp_path / "DGE_unfiltered", PARSE_COUNTS, PARSE_GENES, PARSE_CELLS)
    assert "most of them empty" in read(folder)[2]
    (folder / "all_genes.csv").unlink()
    with pytest.raises(ValueError, match=r"Parse's folder: all_genes\.csv is not beside"):
        read(folder)
    with pytest.raises(ValueError, match="Convert other layouts to h5ad"):
        read((folder / "count_matrix.mtx").rename(folder / "cells_x_genes.mtx"))


GENE_INFO = """#tax_id\tGeneID\tSymbol\tSynonyms\tSymbol_from_nomenclature_authority
9606\t3576\tCXCL8\tIL8|NAP1\tCXCL8
9606\t2512\tFTL\t-\tFTL
9606\t4535\tND1\tMTND1\tMT-ND1
"""


def test_ncbis_table_of_aliases(tmp_path):
    (path := tmp_path / "Homo_sapiens.gene_info.gz").write_bytes(gzip.compress(GENE_INFO.encode()))
    for table in (gene_aliases(str(path)), pd.read_csv(path, sep="\t")):
        genes = {frozenset(names) for names in synonyms(table).values()}
        assert genes == set(map(frozenset, [["cxcl8", "il8", "nap1"], ["ftl"], ["nd1", "mtnd1", "mt-nd1"]]))
    path.write_text(GENE_INFO + "10090\t14325\tFtl1\tFtl\tFtl1\n")
    with pytest.raises(ValueError, match="mixes the species '9606', '10090'"):
        synonyms(gene_aliases(str(path)))
    for text, message in zip(GENE_INFO.split("\n", 1), ["a header but no genes", "has no header"], strict=True):
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            gene_aliases(str(path))


@pytest.mark.parametrize("head", ["#target,source", "# target, source", "# target, as in the paper\ntarget,source"])
def test_a_header_may_begin_as_a_comment_does(tmp_path, head):
    (path := tmp_path / "edges.csv").write_text(f"{head}\nG2,G1\n#G4,G3\n")
    assert edge_file(str(path)) == [("G1", "G2")]


def loosely_written(folder, adata, *, n_columns=3, header=False, cells_as_rows=False, version=1):
    folder.mkdir()
    mmwrite(folder / "matrix.mtx", (adata.X if cells_as_rows else adata.X.T).astype(int))
    rows = [[f"ENSG{k:011d}.{version}", gene, "Gene Expression"] for k, gene in enumerate(adata.var_names)]
    rows = [["gene_id", "gene_name", "type"]] * header + rows
    (folder / "features.tsv").write_text("".join("\t".join(row[1:2] if n_columns == 1 else row) + "\n" for row in rows))
    (folder / "barcodes.tsv").write_text("\n".join(["barcode"] * header + list(adata.obs_names)) + "\n")
    return folder


def read_files(*files):
    with opened(list(files), {}, Notes(), genome=None, modality=None, labels=True) as (adata, _):
        return adata


@pytest.mark.parametrize("layout", [{}, {"n_columns": 1}, {"header": True}, {"cells_as_rows": True}])
def test_matrix_folders_as_others_write_them(counts, layout, tmp_path):
    counts.var_names = ["nan", "NA", *counts.var_names[2:]]
    adata = read_files((None, loosely_written(tmp_path / "cells", counts, **layout)))
    assert (list(adata.var_names), list(adata.obs_names)) == (list(counts.var_names), list(counts.obs_names))
    assert (adata.X != counts.X).nnz == 0
    (tmp_path / "cells" / "barcodes.tsv").write_text("AAAC\n" * 301)
    with pytest.raises(ValueError, match=r"barcodes\.tsv 301"):
        read_files((None, tmp_path / "cells"))


def test_files_are_joined_whatever_the_versions_of_their_ids(counts, tmp_path):
    files = [(name, loosely_written(tmp_path / name, counts, version=k)) for k, name in enumerate("ab")]
    assert list(read_files(*files).var_names) == list(counts.var_names)


def test_a_zipped_store_is_named(counts, tmp_path):
    saved_and_read(counts, tmp_path / "cells.zarr")
    archive = Path(shutil.make_archive(tmp_path / "cells.zarr", "zip", tmp_path / "cells.zarr"))
    for read in (lambda: read_files((None, archive)), eq.io.open_anndata(archive).__enter__):
        with pytest.raises(ValueError, match="is a zip archive"):
            read()
