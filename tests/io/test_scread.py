import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import sc_eqvar as eq
from sc_eqvar.io import _scread_files
from tests.helpers import packed, scread_files, write_scread

COUNTS = np.random.default_rng(0).poisson(1, (300, 6))


@given(
    arrays(int, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.sampled_from([0, 0, 1, 12, 100_000])),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\t", ",", ";"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["title", "blank", "padded", "plain", "upper", "quoted", "r header", "exponent"])),
)
def test_any_dress_gives_the_same_data(tmp_path, monkeypatch, counts, encoding, separator, line_end, extras):
    monkeypatch.setattr(_scread_files, "CHUNK_VALUES", 10)
    genes = ["NA", "HLA-A", "AC004.1", "7SK", "Gené", "1e5", "X"][: len(counts)]
    cells = [f"AC.{k}_2_2" for k in range(counts.shape[1])]
    values = [[f"{value:.0e}" if value > 99 and "exponent" in extras else value for value in row] for row in counts]
    for name, rows in scread_files("AD00202", values, genes, cells).items():
        rows[0] = [cell.upper() for cell in rows[0]] if "upper" in extras else rows[0]
        rows[0] = rows[0][1:] if "r header" in extras and "expr" in name and len(cells) > 1 else rows[0]
        rows = [
            [f'"{cell}"' if "quoted" in extras else cell for cell in row] + [""] * ("padded" in extras) for row in rows
        ]
        rows = [["Exported table"]] * ("title" in extras) + [
            line for row in rows for line in [row, []][: 1 + ("blank" in extras)]
        ]
        content = packed(rows, separator, line_end, encoding)
        (tmp_path / name).write_bytes(gzip.decompress(content) if "plain" in extras else content)
    adata = eq.io.read_scread(tmp_path / "AD00202_expr.txt.gz")
    np.testing.assert_array_equal(adata.X.toarray(), counts.T)
    assert (list(adata.var_names), list(adata.obs_names)) == (genes, cells)
    assert adata.obs["cell_type"].tolist() == (["Astrocytes", "Excitatory neurons"] * 4)[: len(cells)]
    assert set(adata.obs["condition"]) == {"control"}


def test_data_sets_are_joined_on_their_common_genes(tmp_path, caplog):
    control = write_scread(tmp_path, "AD00202", [[1, 2], [0, 0], [5, 6]], ["A", "B", "C"], ["x", "y"])
    disease = write_scread(tmp_path, "AD00204", [[7], [8], [9]], ["D", "b", "A"], ["y"])
    adata = eq.io.read_scread({"healthy": control, "AD/early": [disease]})
    assert adata.to_df().to_dict("index") == {
        "x-AD00202": {"A": 1, "B": 0},
        "y-AD00202": {"A": 2, "B": 0},
        "y-AD00204": {"A": 9, "B": 8},
    }
    assert list(adata.obs["condition"].cat.categories) == ["healthy", "AD/early"]
    assert adata.obs["cell_type"].tolist() == ["Astrocytes", "Excitatory neurons", "Astrocytes"]
    assert "omit the cells that clustered with controls" in caplog.text
    with pytest.raises(ValueError, match="given twice"):
        eq.io.read_scread({"a": control, "b": control})


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[: len(content) // 2], "is truncated"),
        (lambda content: gzip.decompress(content)[:-5], "is truncated: the row of 'G299' has 4 values for 6 cells"),
        (lambda content: flipped(content, len(content) // 2), "is corrupt"),
        (lambda content: flipped(content, len(content) - 6), "is corrupt"),
        (lambda content: gzip.decompress(content).replace(b"G299", b"Total"), "would count as a gene"),
        (lambda content: b"", "is empty"),
        (lambda content: b"\n<html><body>Not found</body></html>", "is an HTML page"),
        (lambda content: gzip.decompress(content).replace(b"G7\t", b"G7\t0\t"), "'G7' has 7 values"),
        (lambda content: gzip.decompress(content).replace(b"G7\t", b"G7\t-1\t0\t0\t0\t0\t0\nH\t"), "'G7' has '-1'"),
        (lambda content: gzip.decompress(content).replace(b"G7\t", b"G7\tNA\t0\t0\t0\t0\t0\nH\t"), "'G7' has 'NA'"),
        (lambda content: gzip.decompress(content).replace(b"G7\t", b"G8\t"), "lists a gene twice: 'G8'"),
        (lambda content: gzip.decompress(content).split(b"\n", 1)[1], "is not a scREAD matrix"),
    ],
)
def test_a_bad_matrix_is_named(tmp_path, damage, message):
    path = write_scread(tmp_path, "AD00202", COUNTS)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        eq.io.read_scread(path)


def test_a_wrong_or_missing_label_file_is_named(tmp_path):
    path = write_scread(tmp_path, "AD00202", COUNTS)
    write_scread(tmp_path, "AD00204", COUNTS)
    with pytest.raises(ValueError, match="belongs to another matrix: it lacks 6 of the 6 cells"):
        eq.io.read_scread(path, labels=tmp_path / "AD00204_cell_label.txt.gz")
    (tmp_path / "AD00202_cell_label.txt.gz").unlink()
    with pytest.raises(FileNotFoundError, match="no label file AD00202_cell_label"):
        eq.io.read_scread(path)
    assert eq.io.read_scread(path, labels=False).obs["cell_type"].isna().all()


def test_fractions_give_a_warning(tmp_path):
    with pytest.warns(eq.DataWarning, match=r"such as 1\.2, but"):
        eq.io.read_scread(write_scread(tmp_path, "AD00202", [[0, "1.200"]]))


def test_the_catalogue():
    catalogue = eq.io.scread_catalogue().set_index("id")
    assert len(catalogue) == 73
    assert catalogue["control"]["AD00204"] == "AD00202"
    assert set(catalogue["condition"][catalogue["control"].dropna()]) == {"control"}


def test_the_real_pair(real_data):
    folder = real_data / "scread"
    adata = eq.io.read_scread({"control": folder / "AD00202_expr.txt.gz", "AD": folder / "AD00204_expr.txt.gz"})
    assert adata.shape == (3425, 10790)
    for dataset, obs in adata.obs.groupby("dataset", observed=True):
        labels = pd.read_csv(folder / f"{dataset}_cell_label.txt.gz", sep="\t", index_col="cell_name")["label"]
        assert obs["cell_type"].tolist() == labels[obs["barcode"]].tolist()
    table = pd.read_csv(folder / "AD00204_expr.txt.gz", sep="\t", index_col=0, nrows=500)
    table = table[table.index.isin(adata.var_names)]
    np.testing.assert_array_equal(adata[adata.obs["condition"] == "AD"][:, table.index].X.toarray(), table.T)
