import gzip
import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import anndata as ad
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

import sc_eqvar as eq
from data_loaders import genes, kang2018, pathways, scread
from sc_eqvar._data.genes.table import GeneTable
from tests.helpers import packed, scread_files

COUNTS = np.random.default_rng(0).poisson(1, (200, 5))
MATRIX, LABELS = "/expression/AD00204_expr.txt.gz", "/label/AD00204_cell_label.txt.gz"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if (content := self.server.files.get(self.path)) is None:
            return self.send_error(404)
        self.send_response(200)
        if self.server.states_length:
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if self.path == self.server.cuts else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as site:
        files = scread_files("AD00202", COUNTS) | scread_files("AD00204", COUNTS + 1)
        site.files = {
            f"/{'expression' if 'expr' in name else 'label'}/{name}": packed(rows) for name, rows in files.items()
        }
        site.url, site.cuts, site.states_length = f"http://127.0.0.1:{site.server_port}", None, True
        threading.Thread(target=site.serve_forever, args=(0.01,)).start()
        yield site
        site.shutdown()


def load(module, folder, *arguments):
    return module.main([*map(str, arguments), "--cache", str(folder / "cache"), "-o", str(folder / "out")])


def test_a_scread_pair_is_downloaded_once_from_the_first_site_that_has_it(server, tmp_path, monkeypatch):
    monkeypatch.setattr(scread, "SITES", ((f"{server.url}/gone", "expression"), (server.url, "label")))
    assert load(scread, tmp_path, "ad00204") == 0
    adata = ad.read_h5ad(tmp_path / "out")
    np.testing.assert_array_equal(adata.X.toarray(), np.vstack([COUNTS.T, COUNTS.T + 1]))
    assert list(adata.obs["condition"].cat.categories) == ["control", "AD"]
    server.files.clear()
    assert load(scread, tmp_path, "AD00204") == 1
    assert load(scread, tmp_path, "AD00204", "--overwrite") == 0


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda site: site.files.update({MATRIX: b"<html>Maintenance</html>"}), "is an HTML page"),
        (lambda site: vars(site).update(cuts=MATRIX), "cut off midway"),
        (lambda site: vars(site).update(cuts=MATRIX, states_length=False), "is truncated"),
        (lambda site: site.files.update({MATRIX: site.files[MATRIX][:-8] + bytes(8)}), "is corrupt"),
        (lambda site: site.files.pop(MATRIX), "answered 404"),
        (
            lambda site: site.files.update({LABELS: site.files[LABELS.replace("204", "202")]}),
            "belongs to another matrix",
        ),
    ],
)
def test_a_bad_download_is_named_and_not_cached(server, fault, message, tmp_path, capsys):
    sound = dict(server.files)
    fault(server)
    assert load(scread, tmp_path, "AD00204", "--base-url", server.url) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]
    assert all(
        path.read_bytes() in sound.values() and "204" not in path.name for path in (tmp_path / "cache").iterdir()
    )
    vars(server).update(files=sound, cuts=None)
    assert load(scread, tmp_path, "AD00204", "--base-url", server.url) == 0


@pytest.mark.parametrize(
    ("dataset", "message"), [("AD00202", "disease sets: AD00204"), ("AD9", "no data set"), ("AD00102", "Synapse")]
)
def test_ids_that_cannot_be_loaded(dataset, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(scread, "SITES", ())
    assert load(scread, tmp_path, dataset) == 1
    assert message in capsys.readouterr().err


def test_kang_gets_each_singlets_donor(server, tmp_path):
    cells = [
        ["tsne1", "tsne2", "ind", "stim", "cluster", "cell", "multiplets"],
        ["TT-1", 0, 0, 107, "stim", 1, "NK cells", "singlet"],
        ["AA-11", 0, 0, 101, "stim", 1, "B cells", "singlet"],
        ["GG-1", 0, 0, 101, "stim", 1, "NA", "singlet"],
        ["AA-1", 0, 0, 1015, "ctrl", 1, "NK cells", "singlet"],
        ["CC-1", 0, 0, 101, "ctrl", 1, "B cells", "doublet"],
    ]
    files = {kang2018.GENES: [["E1", "ISG15"], ["E2", "Y_RNA"], ["E3", "Y_RNA"], ["E4", "MX1"]], kang2018.CELLS: cells}
    lanes = {"ctrl": (["AA-1", "CC-1"], COUNTS[:4, :2]), "stim": (["AA-1", "GG-1", "TT-1"], COUNTS[4:8, :3])}
    for lane, (barcodes, counts) in lanes.items():
        mmwrite(text := io.BytesIO(), sparse.coo_matrix(counts))
        files[kang2018.LANES[lane][0]] = [[line] for line in text.getvalue().decode().splitlines()]
        files[kang2018.LANES[lane][1]] = [[barcode] for barcode in barcodes]
    urls = kang2018.addresses(None)
    assert urls[kang2018.CELLS][0].endswith(f"/geo/series/GSE96nnn/GSE96583/suppl/{kang2018.CELLS}")
    server.files = {urls[name][0].removeprefix(kang2018.GEO): packed(rows) for name, rows in files.items()}
    assert load(kang2018, tmp_path, "--base-url", server.url) == 0
    adata = ad.read_h5ad(tmp_path / "out")
    assert adata.obs[["condition", "donor"]].to_numpy().tolist() == [["ctrl", "1015"], ["stim", "101"], ["stim", "107"]]
    np.testing.assert_array_equal(adata.X.toarray(), [COUNTS[:4, 0], COUNTS[4:8, 0], COUNTS[4:8, 2]])
    assert adata.var_names.is_unique


def test_a_pathway_collection_must_be_whole(server, tmp_path, capsys):
    lines, name = [f"SET{k}\tabout\tA{k}\tB{k}\n".encode() for k in range(50)], "/h.all.v2023.2.Hs.symbols.gmt"
    server.files = {name: b"".join(lines[:30])}
    assert load(pathways, tmp_path, "hallmark", "--base-url", server.url) == 1
    assert "truncated" in capsys.readouterr().err
    server.files, server.states_length = {name: b"".join(lines)[:-2]}, False
    assert load(pathways, tmp_path, "hallmark", "--base-url", server.url) == 1
    assert not list((tmp_path / "cache").iterdir())
    server.files = {name: b"".join(lines)}
    assert load(pathways, tmp_path, "hallmark", "--base-url", server.url) == 0
    assert (tmp_path / "out").read_text().splitlines()[7].split("\t")[::2] == ["SET7", "A7"]


def test_real_files_from_a_local_folder(real_data, tmp_path):
    assert load(scread, tmp_path, "AD00204", "--from", real_data / "scread") == 0
    assert ad.read_h5ad(tmp_path / "out").shape == (3425, 10790)
    assert load(pathways, tmp_path, "wikipathways", "--from", real_data / "gene_sets", "--overwrite") == 0
    assert len(eq.io.read_gene_sets((tmp_path / "out").rename(tmp_path / "sets.gmt"))) == 791


def test_the_table_of_genes_is_renewed(server, tmp_path):
    human = [
        ["hgnc_id", "symbol", "prev_symbol", "ensembl_gene_id", "mgd_id"],
        ["HGNC:1", "NEW1", '"OLD1|BOTH"', "ENSG00000000001", '"MGI:1|MGI:2"'],
        ["HGNC:2", "NEW2", '"BOTH|NEW1"', "", "MGI:9"],
    ]
    mouse = [[f"MGI:{k}", f"New{k}", "a gene", "1.0", "1", f"ENSMUSG0000000000{k}", "more"] for k in (1, 2, 3)]
    files = {"/hgnc_complete_set.txt": human, "/MRK_ENSEMBL.rpt": mouse}
    server.files = {name: "".join("\t".join(row) + "\n" for row in rows).encode() for name, rows in files.items()}
    assert load(genes, tmp_path, "--base-url", server.url) == 0
    table = GeneTable(gzip.decompress((tmp_path / "out").read_bytes()).decode().splitlines()[1:])
    assert table.gene("OLD1") == table.gene("ENSG00000000001") == table.gene("NEW1")
    assert (table.gene("BOTH"), table.gene("New3"), table.gene("NEW2").names) == (None, None, ["NEW2"])
    assert [gene.ensembl[-1] for gene in table.orthologues(table.gene("NEW1"))] == ["1", "2"]
    server.files["/MRK_ENSEMBL.rpt"] = b"moved\n"
    assert load(genes, tmp_path / "again", "--base-url", server.url) == 1
