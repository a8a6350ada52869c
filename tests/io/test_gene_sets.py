import csv
import datetime
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sc_eqvar as eq
from sc_eqvar._arguments.gene_sets import sign_of

SETS = {"Réponse, early": ["STAT1", "HLA-A", "AC004.1"], "second set": ["NA", "STAT1", "IRF1", "MX1"]}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
genes = st.lists(
    st.from_regex(r"[A-Z][A-Z0-9]{1,4}[0-9](-[A-Z]|\.[0-9])?", fullmatch=True), min_size=2, max_size=6, unique=True
)
gene_sets = st.dictionaries(st.from_regex(r"Set[a-zé ,]{0,8}[0-9]", fullmatch=True), genes, min_size=1, max_size=4)


@given(
    gene_sets,
    st.sampled_from(["gmt", "table", "list"]),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\t", ",", ";"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["title", "blank", "padded", "repeats", "gzip", "upper"])),
)
def test_any_dress_gives_the_same_sets(tmp_path, sets, form, encoding, separator, line_end, extras):
    if form == "list":
        sets = {"genes": next(iter(sets.values()))}
    listed = {name: [*own, own[0]] if "repeats" in extras else own for name, own in sets.items()}
    header = ["GENE", "PATHWAY"] if "upper" in extras else ["gene", "pathway"]
    rows = {
        "gmt": [[name, "about it", *own] for name, own in listed.items()],
        "table": [header, *([gene, name] for name, own in listed.items() for gene in own)],
        "list": [header[:1]] * ("upper" in extras) + [[f"{gene} "] for own in listed.values() for gene in own],
    }[form]
    rows = [["My favourite genes"]] * ("title" in extras) + rows
    rows = [line for row in rows for line in ([row, []] if "blank" in extras else [row])]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(
        row + [""] * 2 * ("padded" in extras) for row in rows
    )
    content = text.getvalue().encode(encoding)
    path = tmp_path / ("genes.gmt" if form == "gmt" else "genes.txt")
    path.write_bytes(gzip.compress(content) if "gzip" in extras else content)
    assert eq.io.read_gene_sets(path) == sets


def test_dicts_and_decoupler_tables():
    table = pd.DataFrame(
        [(1.0, gene, name) for name in SETS for gene in SETS[name]], columns=["weight", "target", "source"]
    )
    assert eq.io.read_gene_sets(table) == SETS
    assert eq.io.read_gene_sets(table.set_axis(list("abc"), axis=1), set_column="c", gene_column="b") == SETS
    assert eq.io.read_gene_sets({"a": {"Y", " X"}, 2: pd.Series([7157.0, None])}) == {"a": ["X", "Y"], "2": ["7157"]}


def test_excel(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "sets.xlsx"
    rows = [[None, name if k == 0 else None, gene] for name in SETS for k, gene in enumerate(SETS[name])]
    for row in [[None, "Table S1"], [], [None, "Gene set", "Gene symbol"], *rows]:
        book.active.append(row)
    book.save(path)
    assert eq.io.read_gene_sets(path) == SETS
    book.create_sheet("dates").append([datetime.datetime(2024, 3, 1)])
    book.save(path)
    with pytest.raises(ValueError, match=r"Choose a `sheet`.*'dates'"):
        eq.io.read_gene_sets(path)
    with pytest.warns(eq.DataWarning, match="Excel turns names such as MARCH1"):
        eq.io.read_gene_sets(path, sheet="dates")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="truncated"):
        eq.io.read_gene_sets(path)


@pytest.mark.parametrize(
    ("name", "text", "sets"),
    [
        ("a.txt", "A1, B2, C3\n", {"a": ["A1", "B2", "C3"]}),
        ("a.csv", ",gene,logFC\n0,A1,1.5\n1,B2,-2\n", {"a": ["A1", "B2"]}),
        ("a.csv", "s,A1\ns,B2\nt,C3\nt,D4\n", {"s": ["A1", "B2"], "t": ["C3", "D4"]}),
        ("a.csv", 'set,genes\ns,"A1, B2"\n', {"s": ["A1", "B2"]}),
        ("a.csv", 'set,gene,note\ns,A1,"two\nlines"\ns,B2,\n', {"s": ["A1", "B2"]}),
        ("a.gmt", 's\t"open quote\tA1\tB2\nt\t"a" b\tC3\n', {"s": ["A1", "B2"], "t": ["C3"]}),
        ("a.grp", "NAME\n# about\nA1\nB2\n", {"a": ["A1", "B2"]}),
        ("a.txt", "s\thttp://x\tA1\tB2\n", {"s": ["A1", "B2"]}),
        ("a.gmt", "s\tA1\tB2\nt\tB2\tA1\n", {"s": ["A1", "B2"], "t": ["B2", "A1"]}),
        ("a.gmt", "name\tdescription\tgenes\ns\t\tA1\tB2\n", {"s": ["A1", "B2"]}),
    ],
)
def test_other_layouts(tmp_path, name, text, sets):
    (tmp_path / name).write_text(text)
    assert eq.io.read_gene_sets(tmp_path / name) == sets


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"gene\n", "holds no genes"),
        (b"<!DOCTYPE html><title>404</title>", "HTML page"),
        (b"up,down\nA1,B2\nC3,D4\n", "Cannot tell which column"),
        (gzip.compress(b"A1\n" * 99, mtime=0)[:-9], "truncated"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"x" * 50, "not a text file"),
        (b"\xd0\xcf\x11\xe0....", "Excel"),
    ],
)
def test_bad_files_are_named(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        eq.io.read_gene_sets(tmp_path / "a.csv")


def test_a_guessed_code_page_is_announced(tmp_path, caplog):
    (tmp_path / "a.gmt").write_bytes("Путь\tx\tA1\n".encode("cp1251"))
    assert list(eq.io.read_gene_sets(tmp_path / "a.gmt").values()) == [["A1"]]
    assert "is read as Windows-1252" in caplog.text


def test_finding_a_set():
    names = [
        "BDNF signaling%WikiPathways_1%WP2380%Homo",
        "BDNF TrkB signaling%WikiPathways_1%WP238%Homo",
        "HALLMARK_HYPOXIA",
    ]
    found = [eq.io.find_gene_set(names, query) for query in ("wp2380", "bdnf signaling", "WP238", "trkb", "hypox")]
    assert found == [names[0], names[0], names[1], names[1], names[2]]
    with pytest.raises(ValueError, match=r"fits 2 gene sets.*WP2380.*WP238%"):
        eq.io.find_gene_set(names, "BDNF")
    with pytest.raises(ValueError, match="closest are 'HALLMARK_HYPOXIA'"):
        eq.io.find_gene_set(names, "hallmark hipoxia")


def test_the_real_collections(real_data, hallmark):
    assert (len(hallmark), len(hallmark["HALLMARK_HYPOXIA"])) == (50, 200)
    entrez = eq.io.read_gene_sets(real_data / "gene_sets" / "wikipathways-20231110-gmt-Homo_sapiens.gmt")
    assert "627" in entrez[eq.io.find_gene_set(entrez, "WP2380")]


TWO = {"s": ["A1", "B2"], "t": ["C3", "D4"]}


@pytest.mark.parametrize(
    ("name", "text", "sets"),
    [
        ("a.txt", '"set"\t"gene"\n"1"\t"s"\t"A1"\n"2"\t"s"\t"B2"\n', {"s": ["A1", "B2"]}),
        ("a.txt", '"set" "gene"\n"1" "s" "A1"\n"2" "s" "B2"\n', {"s": ["A1", "B2"]}),
        ("a.csv", '"","x"\n"1","A1"\n"2","B2"\n', {"a": ["A1", "B2"]}),
        ("a.txt", '"x"\n"1" "A1"\n"2" "B2"\n', {"a": ["A1", "B2"]}),
        ("a.csv", ",0\n0,A1\n1,B2\n", {"a": ["A1", "B2"]}),
        ("a.tsv", "p_val\tcluster\tgene\nA1\t0.1\t0\tA1\nA1.1\t0\t1\tA1\n", {"0": ["A1"], "1": ["A1"]}),
        ("a.csv", ",p_val,avg_log2FC\nA1,0,1\nB2,0,2\n", {"a": ["A1", "B2"]}),
        ("a.csv", ",group,names,scores\n0,s,A1,1\n1,s,B2,1\n2,t,C3,1\n3,t,D4,1\n", TWO),
        ("a.csv", "Gene_set,Term,Genes\nKEGG,s,A1;B2\nKEGG,t,C3;D4\n", TWO),
        ("a.csv", "Gene_set,Term,Genes\nK,s,A1\nGO,s,C3\n", {"K: s": ["A1"], "GO: s": ["C3"]}),
        ("a.csv", "ID,Description,geneID\nGO:1,s,A1/B2\nGO:2,t,C3/D4\n", TWO),
        ("a.csv", "tf,source,target\ns,db,A1\ns,db,B2\nt,db,C3\nt,db,D4\n", TWO),
        ("a.csv", ",,Enrichment\n,,TargetGenes\nTF,MotifID,\ns,m,\"[('A1', 1.5), ('B2', 2)]\"\n", {"s": ["A1", "B2"]}),
        ("a.csv", "# note\nset,gene\n#1 up,A1\n>2,B2\n", {"#1 up": ["A1"], ">2": ["B2"]}),
        ("a.csv", "set,gene\ns\xa0x,A1\ns x,B2\u200b\n", {"s x": ["A1", "B2"]}),
        ("a.json", '{"s": {"pmid": "1", "geneSymbols": ["A1", "B2"]},\n "t": ["C3", "D4"]}', TWO),
        ("a.gmx", "s\tt\nna\tna\nA1\tC3\nB2\tD4\n", TWO),
        ("a.gmx", "s\tt\n\t\nA1\tC3\nB2\tD4\n\tE5\n", TWO | {"t": ["C3", "D4", "E5"]}),
        ("a.gmt", "s\tA1\tB2\nt\tC3\tD4\n", TWO),
        ("a.gmt", "s\t\tA1,1.0\tB2,0.5\t\nt\t\tC3,1\tD4,-2e-3\n", TWO),
        ("a.gmt", "s\tWP1\tA1\tB2\nt\tWP2\tC3\tD4\n", TWO),
        ("a.gmt", 's\t"open\tA1\tB2\nt\tshut"\tC3\tD4\n', TWO),
        ("a.gmt", "A1_UP\tA1\tB2\nB2_UP\tB2\tA1\n", {"A1_UP": ["B2"], "B2_UP": ["A1"]}),
        ("a.gmt", "# a remark\n>2-fold\tna\tA1\n#1\tna\tB2\n", {">2-fold": ["A1"], "#1": ["B2"]}),
    ],
)
def test_what_other_tools_write(tmp_path, name, text, sets):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert eq.io.read_gene_sets(tmp_path / name) == sets
    with zipfile.ZipFile(tmp_path / "sets.zip", "w") as archive:
        archive.write(tmp_path / name, f"folder/{name}")
    assert eq.io.read_gene_sets(tmp_path / "sets.zip") == sets


def test_sets_are_never_merged_in_silence(tmp_path):
    (tmp_path / "a.gmt").write_text("s\tup\tA1\ns\tdown\tB2\ns\tagain\tA1\n")
    with pytest.warns(eq.DataWarning, match="different sets one name"):
        assert eq.io.read_gene_sets(tmp_path / "a.gmt") == {"s": ["A1"], "s (2)": ["B2"]}
    (tmp_path / "a.csv").write_text("set,gene\nMono,A1\nmono,B2\n")
    with pytest.warns(eq.DataWarning, match="differ only in spelling"):
        eq.io.read_gene_sets(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text("kind,gene,score\ns,A1,1\ns,B2,1\nt,C3,1\nt,D4,1\n")
    with pytest.warns(eq.DataWarning, match="column 'kind' names sets"):
        eq.io.read_gene_sets(tmp_path / "a.csv")


@pytest.mark.parametrize("form", ["lines", "gzip", "zip"])
def test_a_file_beyond_the_limits_is_refused_by_name(tmp_path, form):
    path = tmp_path / "large.txt"
    path.write_bytes(b"A\n" * 2_000_001 if form == "lines" else gzip.compress(b"A" * 10**6) * 101)
    if form == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("a.gmt", b"A" * 101 * 10**6)
    with pytest.raises(ValueError, match=r"large\.txt is too large.*100 MB"):
        eq.io.read_gene_sets(path)


@pytest.mark.parametrize(
    ("weight", "sign"),
    [
        *((one, -1) for one in ("-0.5", "(1)", "1-", "-", "Repression")),
        *((one, 1) for one in ("1e-3", "-0", "", "Unknown")),
    ],
)
def test_a_negative_weight_is_read_however_it_is_written(tmp_path, weight, sign):
    (path := tmp_path / "regulons.csv").write_text(f"source,target,weight\nMYC,NCL,1\nMYC,CDKN1A,{weight}\n")
    assert list(map(sign_of, eq.io.read_gene_sets(path)["MYC"])) == [1, sign]
