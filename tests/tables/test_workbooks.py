import datetime
import zipfile

import openpyxl
import pytest

import wavecore as wc
from wavecore._tables import workbook

ROWS = [["x", "u"], [-10, 1.125], [0, 1 / 3], [1250.5, 1e-20]]


@pytest.fixture
def save(tmp_path):
    def save(rows, change=lambda sheet: None, edit=(b"", b"")):
        """`edit` replaces text in the XML, for what only a spreadsheet would write."""
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.create_sheet().append([7, 8])
        change(book.worksheets[0])
        book.save(tmp_path / "plain.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
            zipfile.ZipFile(tmp_path / "d.xlsx", "w") as new,
        ):
            assert any(edit[0] in old.read(name) for name in old.namelist())
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(*edit))
        return tmp_path / "d.xlsx"

    return save


def assert_clean(table):
    assert [table["x"].tolist(), table["u"].tolist()] == [[-10, 0, 1250.5], [1.125, 1 / 3, 1e-20]]


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_numbers_keep_their_values_under_any_decimal_mark(save, decimal):
    assert_clean(wc.read_table(save(ROWS), decimal=decimal))


def test_a_model_file_reads_a_workbook(save, tmp_path):
    save([["animal", "jump"], ["#5", -1.5], ["B", "0,5"], ["C", 3], ["Total", "=SUM(B2:B4)"]])
    (tmp_path / "m.toml").write_text(
        '[equations]\nu = "u"\n[kernels]\nJ = { type = "from_samples", file = "d.xlsx" }'
    )
    assert wc.load_model(tmp_path / "m.toml").kernels["J"] == wc.kernels.from_samples([-1.5, 0.5, 3])


def test_margins_titles_and_merged_headings_change_nothing(save):
    def merge(sheet):
        sheet.merge_cells("B2:C2")
        sheet.merge_cells("B4:B5")

    rows = [[], ["Our survey"], [], ["x", "Hosts"], [None, "u"], ROWS[1], [], *ROWS[2:]]
    assert_clean(wc.read_table(save([[None, *row] for row in rows], merge)))


def test_a_formula_gives_its_saved_value(save):
    rows = [ROWS[0], [-10, "=9/8"], *ROWS[2:]]
    with pytest.raises(wc.ModelError, match=r"line 2: .*formula with no saved value"):
        wc.read_table(save(rows))["u"]
    assert_clean(wc.read_table(save(rows, edit=(b"</f>", b"</f><v>1.125</v>"))))


def test_rows_beyond_the_declared_size_are_read(save):
    assert_clean(wc.read_table(save(ROWS, edit=(b'ref="A1:B4"', b'ref="A1:B2"'))))


@pytest.mark.parametrize("row", [1, 2, 3])
@pytest.mark.parametrize("cell", [None, datetime.date(2024, 5, 1), datetime.time(1, 5), True, "#DIV/0!"])
def test_a_cell_that_is_no_number_is_an_error(save, row, cell):
    rows = [[each[0], cell] if at == row else each for at, each in enumerate(ROWS)]
    with pytest.raises(wc.ModelError, match=rf"line {row + 1}: .*'u'"):
        wc.read_table(save(rows))["u"]


def test_a_merged_number_is_not_repeated(save):
    with pytest.raises(wc.ModelError, match=r"line 3: .*empty"):
        wc.read_table(save(ROWS, lambda sheet: sheet.merge_cells("B2:B3")))["u"]


@pytest.mark.parametrize("limit", ["MOST_LINES", "MOST_CELLS", "_MOST_UNPACKED", "_LAST_ROW"])
def test_an_oversized_workbook_is_refused(save, monkeypatch, limit):
    monkeypatch.setattr(workbook, limit, 3)
    with pytest.raises(wc.ModelError, match="limit"):
        wc.read_table(save(ROWS))


def test_a_damaged_or_empty_workbook_is_explained(save):
    with pytest.raises(wc.ModelError, match="damaged"):
        wc.read_table(save(ROWS, edit=(b"</sheetData>", b"")))
    with pytest.raises(wc.ModelError, match="first sheet"):
        wc.read_table(save([]))
