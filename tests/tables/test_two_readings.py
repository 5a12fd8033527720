"""What only looks like data is left out or refused, and what only looks odd is read."""

import openpyxl
import pytest

import wavecore as wc

JUMPS = [1.2, -0.4, 2.7, 3.1, -1.9, 0.6]  # sum 5.3, mean 0.883, median 0.9
ROWS = list(zip(["fox", "owl", "elk", "bat", "cat", "hen"], JUMPS, strict=True))
BODY = "".join(f"{name},{jump}\n" for name, jump in ROWS)
NAMED = "animal,jump\n" + BODY


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "d.csv").write_text(text, "utf-8")
        return wc.read_table(tmp_path / "d.csv", **options)

    return read


@pytest.fixture
def load(tmp_path):
    def load(text, rate, entry):
        (tmp_path / "d.csv").write_text(text, "utf-8")
        (tmp_path / "m.toml").write_text(f'[equations]\nu = "{rate}"\n{entry}')
        return wc.load_model(tmp_path / "m.toml")

    return load


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NAMED + "\nSurveyed in,2024", "line 9: an empty line"),
        (NAMED + ",\nplot,7\n\nyear,2024", "line 9: an empty line"),
        ("id,jump\n1,5\n2,7\n3,4\n\nSurveyed in,2024", "line 6: an empty line"),
        ("Site,Calais\nPlot,7\n\n" + BODY, "line 2: an empty line"),
        ("animal,jump\nfox,1\nowl,5\n\nYear,2024\nPlot,7", "line 5: an empty line"),
        (NAMED + "Máximo,3.1", "line 8: .*greatest"),
        ("Sprung, in km\n1,2\n2,4\n3,7\n", "one number or two"),
        ("Plot,7\n\n" + BODY, "line 1: an empty line"),
        ("Plot,7\n\n0,1.5\n1,2.5\n", "line 1: an empty line"),
        ("animal,jump\nfox,1.2\nowl,-0.4\nelk,2.7\n\nMediana,1.2\nÉcart-type,1.55", "line 6: .*summary"),
        ("jump\n" + "".join(f"{jump}\n" for jump in JUMPS) + "\n0.88", "line 9: .*mean"),
        *(
            (data + f"{label},0.88", "line 8: .*mean")
            for data in (NAMED, NAMED.title())
            for label in ("平均", "Среднее", "Gemiddelde", "Overall", "x̄")
        ),
        (NAMED.replace("3.1", "8.1") + "Mediana,0.9", "line 8: .*median"),
        (NAMED + "Total Calais,3.3", "line 8: .*a total or a row of data"),
        ("1,2\n0,4\n2,7\n", "one number or two"),
        ("Weite, km\n1,2\n2,4\n3,7\n", "one number or two"),
        ("site,2019\nA,5\nB,7\n", "a heading or data"),
        (NAMED + "\nsite,count\n" + "A,1\nB,5\n" * 5, "'count'"),
    ],
)
def test_two_readings_are_refused(read, text, cause):
    with pytest.raises(wc.ModelError, match=cause):
        read(text)["jump"]


@pytest.mark.parametrize(
    ("text", "jumps"),
    [
        (NAMED.replace("\n", "\n\n"), JUMPS),
        (NAMED.replace("bat", "\nbat"), JUMPS),
        (NAMED.replace("hen", "\nanimal,jump\nhen"), JUMPS),
        (NAMED.replace("hen", "# wet\nhen"), JUMPS),
        (NAMED + "\nfox,8", [*JUMPS, 8]),
        (NAMED + "ant,0.9", [*JUMPS, 0.9]),
        (NAMED + "Total distance,5.3", JUMPS),
        ("animal,jump\nfox,2\nowl,4\nelk,1\nbat,5\ncat,3", [2, 4, 1, 5, 3]),
        ("jump\n-2\n2\n-1\n1\n0", [-2, 2, -1, 1, 0]),
        ("jump, km\n1,2\n-0,4\n2,7", [1.2, -0.4, 2.7]),
        ("jump, km\n1,2\n0,4\n3", [1.2, 0.4, 3]),
        ("Year,2024\nPlot,7\n\n" + NAMED, JUMPS),
        ("jump (km, signed)\n1,2\n2,4", [1.2, 2.4]),
        ("jump kg\n1 1.2 3\n2 0.4 5", [1.2, 0.4]),
        ("Survey,2024\nPlot,7\nanimal,sex,jump\nfox,m,1\nowl,f,5\nelk,m,2\nbat,f,9", [1, 5, 2, 9]),
        ("Site,Calais\nYear,2024\n,\n" + NAMED, JUMPS),
        ('"jump" "kg"\n"1" 1.2 3\n"2" 0.4 5\n"3" 2.2 9', [1.2, 0.4, 2.2]),
        ('"jump"\n"fox" 1.2\n"owl" 0.4', [1.2, 0.4]),
        ("jump\tkg\n1\t1.2\t3\n2\t0.4\t5", [1.2, 0.4]),
        (NAMED.replace("1.2", "1.2,,Mean,0.88").replace("0.4", "0.4,,SD,1.9"), JUMPS),
        (NAMED.replace("jump", "jump,,Mean,0.88"), JUMPS),
    ],
)
def test_ordinary_tables_are_read(read, text, jumps):
    assert read(text)["jump"].tolist() == jumps


def test_commas_with_no_header_are_settled_by_the_numbers_or_the_user(read):
    assert read("1,2\n-0,4\n2,7")["1"].tolist() == [1.2, -0.4, 2.7]
    assert read("0,2\n5,4\n9,7")["1"].tolist() == [0, 5, 9]
    assert read("1,2\n0,4\n2,7", decimal=",")["1"].tolist() == [1.2, 0.4, 2.7]
    assert read("1,2\n0,4\n2,7", decimal=".")["1"].tolist() == [1, 0, 2]


@pytest.mark.parametrize("text", ["x,2019,2020\n0,5,6\n1,7,8", "Counts\nsite,2019,2020\nA,5,6\nB,7,8"])
def test_years_may_be_headings(read, text):
    assert read(text)["2020"].tolist() == [6, 8]


def test_a_workbook_may_have_a_box_but_no_row_computed_from_the_others(tmp_path):
    book = openpyxl.Workbook()
    for row in [("animal", "jump"), *ROWS]:
        book.active.append(row)
    for place, value in {"D2": "Mean", "E2": "=AVERAGE(B2:B7)", "D3": "SD", "E3": 1.9}.items():
        book.active[place] = value
    book.save(tmp_path / "d.xlsx")
    assert wc.read_table(tmp_path / "d.xlsx")["jump"].tolist() == JUMPS
    book.active.append(["all", "=ROUND(AVERAGE(B$2:B$7),0)"])
    book.save(tmp_path / "d.xlsx")
    with pytest.raises(wc.ModelError, match=r"line 8: .*summary"):
        wc.read_table(tmp_path / "d.xlsx")


@pytest.mark.parametrize("form", ["{0},{1}", "{1},{0}", "{1},seen,{0}"])
@pytest.mark.parametrize(("long", "short"), [("km", "m"), ("км", "м"), ("公里", "米"), ("league", "m")])
def test_units_must_agree_in_any_column(load, form, long, short):
    def kernel(other):
        rows = [("unit", "jump"), (long, 1.5), (other, -300), (long, 2)]
        text = "\n".join(form.format(*row) for row in rows)
        return load(text, "u", '[kernels]\nJ = { type = "from_samples", file = "d.csv" }').kernels["J"]

    with pytest.raises(wc.ModelError, match="mixes the units"):
        kernel(short)
    assert kernel(long) == wc.kernels.from_samples([1.5, -300, 2])


def test_years_are_times_and_not_places(load):
    text, entry = "year,quality\n2019,0.5\n2020,0.9\n", '[functions]\nh = { file = "d.csv" }'
    expected = wc.Table([2019, 2020], [0.5, 0.9])
    assert load(text, "h(t)", entry)._system.functions["h"] == expected
    assert load(text, "h(x)", entry.replace(" }", ', x = "year" }'))._system.functions["h"] == expected
    with pytest.raises(wc.ModelError, match="'year' seems to hold times"):
        load(text, "h(x)", entry)


def test_shares_before_lengths_have_two_readings(load):
    entry = '[functions]\nh = "d.csv"'
    with pytest.raises(wc.ModelError, match="two readings"):
        load("cover,chainage\n0.1,0\n0.5,10\n0.9,50", "h(x)", entry)
    model = load("chainage,cover\n0,0.1\n10,0.5\n50,0.9", "h(x)", entry)
    assert model._system.functions["h"] == wc.Table([0, 10, 50], [0.1, 0.5, 0.9])
