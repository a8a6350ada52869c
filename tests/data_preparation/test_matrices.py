"""However the matrix is stored, and whatever has been done to its values."""

import tempfile
import warnings

import anndata as ad
import dask.array as da
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import sc_eqvar as eq
from sc_eqvar._data import prepared
from sc_eqvar._data.matrix import by_column, source
from sc_eqvar._data.matrix.reading import read
from tests.helpers import GENES, fit, normalized, said, saved_and_read, whole_counts, with_values


def untidy(X):
    """Unsorted, with stored zeros and every entry split in two."""
    coo = X.tocoo()
    order = np.argsort(np.tile(coo.row, 3), kind="stable")
    data = np.concatenate([coo.data - 1, np.ones(coo.nnz), np.zeros(coo.nnz)])[order]
    indices = np.concatenate([coo.col, coo.col, np.zeros(coo.nnz, int)])[order]
    return sparse.csr_matrix((data, indices, X.indptr * 3), X.shape)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(source, "CHUNK_VALUES", 5000)
    monkeypatch.setattr(source, "BAND_VALUES", 12_500)
    for name in ("SLAB_VALUES", "BAND_VALUES", "BYTES_IN_MEMORY"):
        monkeypatch.setattr(by_column, name, 20_000)


@pytest.mark.parametrize(
    "convert",
    [
        sparse.csr_array,
        sparse.csc_matrix,
        sparse.csc_array,
        untidy,
        lambda X: X.toarray(),
        lambda X: np.asfortranarray(X.toarray()),
        lambda X: X.toarray().astype(np.float16),
        lambda X: X.astype(np.int64),
        lambda X: da.from_array(X.toarray(), chunks=(70, -1)),
        lambda X: da.from_array(X.toarray(), chunks=(70, 500)),
        lambda X: da.from_array(X, chunks=(70, -1), asarray=False),
    ],
)
def test_storage_changes_nothing(counts, expected, convert):
    adata = with_values(counts, convert(counts.X))
    stored = getattr(adata.X, "indices", np.empty(0)).copy()
    np.testing.assert_array_equal(fit(adata), expected)
    np.testing.assert_array_equal(getattr(adata.X, "indices", np.empty(0)), stored)
    assert (
        abs(
            sparse.csr_array(adata.X.compute() if hasattr(adata.X, "compute") else adata.X.astype(float)) - counts.X
        ).sum()
        == 0
    )


@pytest.mark.parametrize(("dtype", "large"), [(np.uint8, 200), (np.int16, 300)])
def test_small_integer_types_do_not_overflow(counts, dtype, large):
    dense = np.minimum(counts.X.toarray(), 100)
    dense[::2, :3] += large - 100
    np.testing.assert_array_equal(fit(with_values(counts, dense.astype(dtype))), fit(with_values(counts, dense)))


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix, lambda X: X.toarray()])
@pytest.mark.parametrize("how", ["backed", "open h5ad", "open zarr", "lazy"])
def test_files_are_read_in_chunks(counts, layout, how, tmp_path):
    path = tmp_path / ("cells.zarr" if how in ("open zarr", "lazy") else "cells.h5ad")
    saved_and_read(with_values(counts, layout(counts.X)), path)
    mask = np.arange(counts.n_obs) % 7 > 0
    expected = fit(counts, mask_obs=mask)
    eq.tl.differential_edges(counts)

    def check(adata):
        np.testing.assert_array_equal(fit(adata, mask_obs=mask), expected)
        eq.tl.differential_edges(adata)
        np.testing.assert_allclose(*(eq.get.differential_edges(one)["pval"] for one in (adata, counts)), rtol=1e-6)

    if how.startswith("open"):
        with eq.io.open_anndata(path) as adata:
            assert not isinstance(adata.X, np.ndarray | sparse.spmatrix)
            check(adata)
    elif how == "backed":
        check(adata := ad.read_h5ad(path, backed="r"))
        with pytest.raises(ValueError, match="mask_obs"):
            fit(adata[mask])
        adata.file.close()
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            adata = ad.experimental.read_lazy(path)
        check(adata)


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("step", [1, 3, 60])
def test_a_file_is_read_once_however_many_bands_it_has(counts, layout, step, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_VALUES", 200 * counts.n_vars // 16)
    with_values(counts, layout(counts.X)).write_h5ad(tmp_path / "cells.h5ad")
    adata, rows, n_read = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r"), np.arange(0, counts.n_obs, step), []
    take = type(adata.X).__getitem__
    monkeypatch.setattr(type(adata.X), "__getitem__", lambda *args: n_read.append((part := take(*args)).nnz) or part)
    chunks = [chunk for _, chunk in source.Source.of(adata, None, False).chunks(rows)]
    adata.file.close()
    assert (sparse.vstack(chunks) != counts.X[rows]).nnz == 0
    assert len(n_read) > 1
    assert sum(n_read) <= (counts.X[rows] if (layout, step) == (sparse.csr_matrix, 60) else counts.X).nnz


def test_no_room_for_turning_a_matrix_names_the_way_out(counts, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(OSError, match=r"stored by column.*TMPDIR"):
        fit(with_values(counts, counts.X.tocsc()))


def test_the_gram_matrix_is_the_same_in_pieces(monkeypatch):
    adata = whole_counts(700)
    whole = fit(adata)
    monkeypatch.setattr(prepared, "CHUNK_VALUES", 1)
    np.testing.assert_allclose(fit(adata), whole, atol=1e-6)


def test_a_views_parent_is_untouched(counts):
    view, expected = counts[20:], fit(counts[20:].copy())
    with pytest.warns(ad.ImplicitModificationWarning):
        np.testing.assert_array_equal(fit(view), expected)
    assert not counts.uns
    assert (counts.X != whole_counts().X).nnz == 0


@given(arrays(float, (6, 9), elements=st.sampled_from([0, 0, 1, 1, 2, 3, 70, 0.5, -1.25, 2.0**40])))
def test_cell_summaries_equal_numpys(values):
    reading = read(source.Source(values, ad.AnnData(values).var, "X"), np.arange(6), np.array([7, 2]), np.arange(9))
    np.testing.assert_array_equal(reading.matrix.toarray(), values[:, [7, 2]])
    for row, cell in zip(values, reading.cells, strict=True):
        assert (cell["total"], cell["n_detected"]) == (row.sum(), np.count_nonzero(row))
        if row.any():
            present = row[row != 0]
            assert (cell["median"], cell["low"], cell["high"]) == (np.median(present), present.min(), present.max())


@pytest.mark.parametrize("uns", [{}, {"log1p": {}}, {"log1p": {"base": None}}])
def test_logged_values_are_not_logged_again(counts, uns):
    adata = with_values(counts, np.log1p(normalized(counts)))
    adata.uns.update(uns)
    np.testing.assert_allclose(fit(adata), fit(counts, target_sum=1e4), atol=1e-6)
    assert adata.uns["eqvar_dag"]["preprocessing"]["transform"] == "used as they are"
    np.testing.assert_allclose(eq.get.cells(adata)["depth"], np.ravel(counts.X.sum(axis=1)))


@pytest.mark.parametrize(
    "log", [lambda x: np.log2(1 + x), lambda x: np.log10(1 + x), lambda x: np.log1p(x).astype("f4")]
)
@pytest.mark.parametrize("size_factors", [False, True])
def test_other_logarithms_are_recognized(counts, log, size_factors):
    factors = np.random.default_rng(0).uniform(0.5, 2, (counts.n_obs, 1)) if size_factors else 1
    fit(adata := with_values(counts, log(normalized(counts) * factors)))
    assert "log-transformed values, which are used as they are" in said(adata)


def test_counts_with_a_stale_log1p_entry_are_still_logged(counts, expected):
    counts.uns["log1p"] = {}
    np.testing.assert_array_equal(fit(counts), expected)


def test_normalized_values_are_logged_once(counts):
    np.testing.assert_allclose(fit(with_values(counts, normalized(counts))), fit(counts, target_sum=1e4), atol=1e-6)


def test_fractional_counts_are_normalized_and_logged(counts):
    corrected = counts.X.toarray() * np.random.default_rng(0).uniform(0.9, 1, counts.shape)
    adata = with_values(counts, corrected)
    np.testing.assert_array_equal(fit(adata), fit(adata.copy(), normalize=True))
    assert "fractional counts, which are normalized by depth and logged" in said(adata)


def test_unclear_values_give_a_warning(counts):
    blurred = np.log1p(normalized(counts)) * np.random.default_rng(0).uniform(0.8, 1, counts.shape)
    with pytest.warns(eq.DataWarning, match="could be logged or not, and were taken for log-transformed"):
        fit(with_values(counts, blurred))


def test_half_logged_data_is_refused(counts):
    mixed = np.where(np.arange(counts.n_obs)[:, None] < 150, counts.X.toarray(), np.log1p(normalized(counts)))
    with pytest.raises(ValueError, match="whole counts for 150 cells and log-transformed values for the others"):
        fit(with_values(counts, mixed))


def test_counts_come_from_a_layer_or_raw_only_when_asked(counts, expected):
    adata = with_values(counts, np.log1p(normalized(counts)))
    adata.layers["counts"] = counts.X
    np.testing.assert_array_equal(fit(adata, layer="counts"), expected)
    adata = adata[:, :1100].copy()
    del adata.layers["counts"]
    adata.raw = counts[:, ::-1].copy()
    np.testing.assert_array_equal(fit(adata, use_raw=True), expected)
    np.testing.assert_array_equal(fit(adata, adata.var_names.isin(GENES), use_raw=True), expected)
    fit(adata)
    assert "adata.X holds log-transformed" in said(adata)
    assert "Pass use_raw=True, which holds counts" in said(adata)


def test_scaled_values_are_refused_with_a_pointer(counts):
    logged = np.log1p(normalized(counts))
    adata = with_values(counts, logged - logged.mean(axis=0))
    with pytest.raises(ValueError, match=r"scaling erases.*Put the raw counts in a layer"):
        fit(adata)
    adata.layers.update(logged=logged, umi=counts.X)
    with pytest.raises(ValueError, match="Pass layer='umi', which holds counts"):
        fit(adata)
    assert not adata.uns


def test_a_cut_object_takes_depth_from_obs_or_warns(counts):
    cut, expected = counts[:, GENES].copy(), fit(counts, depth_filter=False)
    with pytest.warns(eq.DataWarning, match="only 8 genes.*depth_key="):
        fit(cut, depth_filter=False)
    cut.obs["umis"] = np.ravel(counts.X.sum(axis=1))
    np.testing.assert_array_equal(fit(cut, depth_key="umis", depth_filter=False), expected)
    cut.obs["total_counts"] = cut.obs["umis"]
    np.testing.assert_array_equal(fit(cut, depth_filter=False), expected)
    cut.obs["log_umis"] = np.log(cut.obs["umis"])
    with pytest.raises(ValueError, match="not logarithms"):
        fit(cut, depth_key="log_umis")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_values_that_are_not_finite_are_refused_by_gene(counts, bad):
    dense = counts.X.toarray()
    dense[5, 2] = dense[290, 20] = bad
    with pytest.raises(ValueError, match="NaN or infinite values in the genes 'G3', 'B12'"):
        fit(with_values(counts, dense))


def test_the_model_sees_the_documented_residuals(counts):
    random = np.random.default_rng(0)
    counts.obs["donor"], counts.obs["batch"] = random.integers(3, size=300), random.choice(["a", "b"], 300)
    counts.obs["age"] = random.normal(50, 10, 300)
    fit(counts, sample_key="donor", covariates=["age", "batch"], depth_filter=False)
    depth, obs = np.ravel(counts.X.sum(axis=1)).astype(float), counts.obs
    values = np.log1p(normalized(counts, np.median(depth)))[150:, :8]
    design = np.column_stack([np.eye(3)[obs["donor"]], obs["batch"] == "a", obs["age"], np.log(depth)])[150:]
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    np.testing.assert_allclose(counts.uns["eqvar_dag"]["variances"][1], np.sum(residuals**2, axis=0) / (150 - 6))
    fit(counts, scale=True)
    np.testing.assert_allclose(counts.uns["eqvar_dag"]["variances"], 1)


@pytest.mark.parametrize("odd", [65_535, 65_536, 0.5, -1, 2.0**40 + 1])
def test_a_late_value_that_is_no_small_count_is_kept_exactly(odd):
    values = np.ones((4000, 9))
    values[3000, 7] = odd
    reading = read(source.Source(values, ad.AnnData(values).var, "X"), np.arange(4000), np.array([7, 2]), np.arange(9))
    np.testing.assert_array_equal(reading.matrix.toarray(), values[:, [7, 2]])
    assert (reading.matrix.dtype == np.uint16) == (odd == 65_535)


def test_a_file_whose_missing_matrix_is_stored_as_null_opens(tmp_path):
    ad.AnnData(shape=(3, 2), uns={"kept": 1}).write_h5ad(path := tmp_path / "result.h5ad")
    with h5py.File(path, "a") as file:
        ad.io.write_elem(file, "X", None)
    with eq.io.open_anndata(path) as adata:
        assert (adata.X, adata.shape, adata.uns["kept"]) == (None, (3, 2), 1)
