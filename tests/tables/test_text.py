import pytest

import wavecore as wc

CLEAN = "x,height\n-10,0\n0,0.25\n1250.5,1\n"
COLUMNS = [[-10, 0, 1250.5], [0, 0.25, 1]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "data.csv"
        path.write_bytes(text.encode(encoding) if isinstance(text, str) else text)
        return wc.read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, ending):
    table = read(CLEAN.replace("height", "höhe").replace("-", "–").replace("\n", ending), encoding)
    assert {name: column.tolist() for name, column in table.items()} == {"x": COLUMNS[0], "höhe": COLUMNS[1]}


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", "   ", " , ")),
        *(CLEAN.replace(",", mark).replace(".", ",") for mark in (";", "\t", " ")),
        'x,height\n"−10","0"\n"0","0,25"\n"1.250,5","1"',
        'x,height\n-10,0\n0,2.5E-01\n"1,250.5",1',
        "x;height\n-10;0\n0;0,25\n1\u00a0250,5;1",
        "Survey of 2024, north\n\n" + CLEAN,
        "Survey,\nYear,2024\n,\n" + CLEAN.replace("\n", ",\n\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        '# the 5" trap\n' + CLEAN + "# end\n",
        CLEAN.replace("height\n", "height\n#-10,0\n# wet, cold\n"),
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace("height\n", "height\nkm,-\n").replace("x,", "X (km),"),
        CLEAN + "Total,1.25\nSource: our survey\n",
        CLEAN.replace("\n0,", "\nx,height\n0,"),
        ",x,height\n0,-10,0\n1,0,0.25\n2,1250.5,1\n",
        'site,x,height,note\nA,-10,0,"wet;\ncold"\nB,0,0.25\nC,1250.5,1,"a, b"\n',
    ],
)
def test_tables_as_people_save_them_give_the_clean_result(read, text):
    table = read(text)
    assert [table["x"].tolist(), table["height"].tolist()] == COLUMNS


def test_columns_without_a_header_are_numbered(read):
    table = read("Our survey\n" + CLEAN.partition("\n")[2])
    assert {name: column.tolist() for name, column in table.items()} == dict(zip("12", COLUMNS, strict=True))


def test_a_heading_may_spell_a_special_number(read):
    assert read("x,inf\n0,1\n1,2")["inf"].tolist() == [1, 2]


def test_the_header_tells_a_decimal_comma_from_a_separator(read):
    assert read("jump\n1,5\n-2,25\n3\n")["jump"].tolist() == [1.5, -2.25, 3]
    assert read("jump\n1,5\n-2,25\n")["jump"].tolist() == [1.5, -2.25]
    assert read("a,b\n1,5\n-2,25\n")["b"].tolist() == [5, 25]


@pytest.mark.parametrize(
    ("cell", "decimal", "expected"), [("1,250", ",", 1.25), ("1,250", ".", 1250), ("1.250", ",", 1250)]
)
def test_an_ambiguous_number_needs_the_decimal_mark(read, cell, decimal, expected):
    text = f"x;y\n0;{cell}\n1;2\n"
    with pytest.raises(wc.ModelError, match=r"line 2.*ambiguous.*decimal"):
        read(text)["y"]
    assert read(text, decimal=decimal)["y"].tolist() == [expected, 2]


@pytest.mark.parametrize(
    "cell", ["NA", "nan", "inf", "1e999", "#DIV/0!", "about 3", "3 metres", "1.5x", "1_0", "5%"]
)
@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize("label", ["", "site,"])
def test_a_bad_cell_is_never_dropped(read, cell, row, label):
    cells = ["1.5", "2.5", "3.5"]
    cells.insert(row, cell)
    with pytest.raises(wc.ModelError, match=rf"data\.csv, line {row + 2}: .*'jump'"):
        read("".join(f"{label}{one}\n" for one in ["jump", *cells]))["jump"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no column of numbers"),
        ("x,y\n", "no column of numbers"),
        ("x,y\n0,\n1,2\n2,3", "line 2.*empty"),
        ("x,y\n0,1\n1,2,5\n2,3", "line 3.*3 cells"),
        ('x,y,z\n0,1,"a\n1,2\n2,3', "line 2.*quote"),
        ("x,z\n0,1", "no column 'y'.*'x', 'z'"),
        ("y,y\n0,1", "no column 'y'"),
        (b"PK\x03\x04", "workbook"),
        (b"x,y\n0,1\n1,2\n\0\0", "damaged"),
    ],
)
def test_bad_tables_name_the_cause(read, text, cause):
    with pytest.raises(wc.ModelError, match=cause):
        read(text)["y"]


@pytest.mark.parametrize(
    ("piece", "count"), [("1", 20_000_001), ("1\n", 500_001), ("1,", 2_000_001), ("1", 20_001)]
)
def test_oversized_tables_are_refused(read, piece, count):
    with pytest.raises(wc.ModelError, match="limit"):
        read(piece * count)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("x u v\n0 1 2\n1   3\n2 5 6\n", "line 3: a cell is missing"),
        ("site,u\nA,1\nB,2\nMean,1.5\nSD,0.7\n", "line 4: 'Mean' starts a summary"),
        ("site,u\nA,1\nSubtotal,1\nB,2\n", "line 3: 'Subtotal' starts a summary"),
    ],
)
def test_a_row_that_would_give_a_wrong_number_is_refused(tmp_path, text, problem):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(wc.ModelError, match=problem):
        wc.read_table(tmp_path / "data.csv")


@pytest.mark.parametrize("text", ["x,u\nkm,1/km2\n0,1\n1,2\n", "site,u\nA,1\nB,2\nTotal (all sites),3\n"])
def test_a_reciprocal_unit_and_a_worded_total_are_not_data(tmp_path, text):
    (tmp_path / "data.csv").write_text(text)
    assert wc.read_table(tmp_path / "data.csv")["u"].tolist() == [1, 2]


@pytest.mark.parametrize("heading", ["β", "τ", "é", "ñ", "µ", "région"])
def test_one_foreign_letter_in_a_short_file_stays_itself(read, heading):
    assert list(read(f"x,{heading}\n0,1\n", "utf-8")) == ["x", heading]


def test_the_encoding_is_judged_by_the_whole_file(read):
    assert len(read("x,y\n" + "1.5,2\n" * 50_000 + "# café\n", "cp1252")["y"]) == 50_000


def test_a_short_file_may_end_in_ctrl_z(read):
    assert read("x,y\n0,1\n\x1a", "utf-8")["y"].tolist() == [1]


@pytest.mark.parametrize("mark", [",", ";", "\t", "|"])
@pytest.mark.parametrize("rows", ["0,\n1.5,\n", "0\n1.5\n"])
def test_an_empty_column_keeps_its_heading(read, mark, rows):
    table = read(f"x,région\n{rows}".replace(",", mark))
    assert (list(table), table["x"].tolist()) == (["x", "région"], [0, 1.5])


def test_a_single_heading_may_hold_a_comma(read):
    assert list(read("jump, km\n1.5\n2\n")) == ["jump, km"]
