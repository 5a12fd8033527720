"""A model file takes the right rows of the right columns, or asks."""

import pytest

import wavecore as wc
from wavecore.kernels import Tabulated, from_samples

JUMPS = [-1.5, 0.5, 2.25, 2.75]  # their sum is 4, their mean 1, and their standard deviation 1.926
NAMED = "animal,jump\nA1,-1.5\nA2,0.5\nA3,2.25\nA4,2.75\n"
SPECIES = "animal,jump\nfox,-1.5\nroe deer,0.5\nhare,2.25\nstoat,2.75\n"
NUMBERED = NAMED.replace("animal", "id").replace("A", "")
ALONE = "jump\n-1.5\n0.5\n2.25\n2.75\n"


@pytest.fixture
def load(tmp_path):
    def load(entry, text):
        (tmp_path / "d.csv").write_text(text, "utf-8")
        (tmp_path / "model.toml").write_text(f'[equations]\nu = "u"\n{entry}')
        return wc.load_model(tmp_path / "model.toml")

    return load


@pytest.fixture
def kernel(load):
    def kernel(text, kind="from_samples", keys=""):
        return load(f'[kernels]\nJ = {{ type = "{kind}", file = "d.csv"{keys} }}', text).kernels["J"]

    return kernel


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


@pytest.mark.parametrize("mark", [",", ";", "\t"])
@pytest.mark.parametrize("heading", ["jump", "moved"])
@pytest.mark.parametrize(
    ("other", "numbers"), [("id", [1, 2, 3, 4]), ("year", [2019, 2019, 2021, 2024]), ("kg", [4, 9, 3, 5])]
)
@pytest.mark.parametrize(
    "cells",
    [
        [f"{jump} km" for jump in JUMPS],
        [f"about {jump}" for jump in JUMPS],
        ["NA", "NA", 1.5, "NA"],
        ["unknown", "far", "near", 1.5],
        ["", "", "", 1.5],
        [1.5, "", "", ""],
        ["", "", "", ""],
        ["?", "-", "?", "-"],
    ],
)
def test_a_faulty_column_is_never_passed_over_for_another(kernel, mark, heading, other, numbers, cells):
    with pytest.raises(wc.ModelError, match=f"'{heading}'"):
        kernel(table(f"{other},{heading}", numbers, cells).replace(",", mark))


@pytest.mark.parametrize("heading", ["id", "Animal ID", "year", "bird"])
def test_labels_are_not_taken_for_jumps_that_are_words(kernel, heading):
    with pytest.raises(wc.ModelError, match=f"'{heading}' seems to label.*jumps ="):
        kernel(table(f"{heading},moved", [1, 2, 3, 4], ["far", "near", "far", "far"]))


@pytest.mark.parametrize(
    "text",
    [
        NUMBERED,
        SPECIES,
        ALONE,
        table("site,moved", ["Site 1", "Site 2", "Site 7", "Site 9"], JUMPS),
        table("when,moved", ["2024-03-01", "2024-03-02", "1.4.2024", "3 May 2024"], JUMPS),
        table("moved,notes", JUMPS, ["", "", "", ""]),
        table("moved,weather", JUMPS, ["NA", "wet", "2 showers", "dry"]),
        table("animal,moved", ["Rex", "Bo", "Min", "Max"], JUMPS),
        table("site,moved", ["NW", "S", "N", "SE"], JUMPS),
        NAMED + "Source: our survey\n",
        NAMED + "\nUnpublished\n",
    ],
)
def test_the_one_column_that_can_hold_the_jumps_is_taken(kernel, text):
    assert kernel(text) == from_samples(JUMPS)


@pytest.mark.parametrize("row", range(1, 6))
@pytest.mark.parametrize("cell", ["", "?", "-", "unknown"])
def test_a_missing_jump_is_an_error_in_every_row(kernel, row, cell):
    lines = NAMED.splitlines()
    lines.insert(row, f"B7,{cell}")
    with pytest.raises(wc.ModelError, match=rf"d\.csv, line {row + 1}: .*'jump'"):
        kernel("\n".join(lines))


def test_an_empty_cell_in_a_single_column_is_an_error(kernel):
    with pytest.raises(wc.ModelError, match=r"line 3: .*empty"):
        kernel('jump\n1.5\n""\n2.5\n7\n')


@pytest.mark.parametrize(
    ("data", "summary"),
    [
        *((data, row) for data in (NAMED, SPECIES, NUMBERED) for row in ("Gesamt,4", "Yhteensä,4", ",4.00")),
        *((data, "n,4\nStd dev,1.93") for data in (NAMED, SPECIES, NUMBERED)),
        (NAMED, "Keskiarvo,1\nHajonta,1.93"),
        (NAMED, "Hajonta,1.93"),
        (NAMED, "SD,1.9"),
        (NAMED, "Zwischensumme,4" + "\nB1,0.7" * 10),
        (table("animal,jump", "ABCD", JUMPS), "S,4"),
        (SPECIES.replace("2.75", "2.873"), "Yhteensä,4.12"),
        (SPECIES, "Max,2.75\nMin,-1.5"),
        (SPECIES, "Yhteensä,4\nKeskiarvo,1"),
        (ALONE, "4"),
        (ALONE, "4\n1"),
        (ALONE, "1.926"),
        ("jump,animal\n-1.5,A\n0.5,B\n2.25,C\n2.75,D\n", "4,Total"),
        ("jump,animal\n-1.5,A\n0.5,B\n2.25,C\n2.75,D\n", "4,N"),
    ],
)
def test_a_summary_in_any_language_is_refused(kernel, data, summary):
    with pytest.raises(wc.ModelError, match=r"d\.csv, line 6: .*summary"):
        kernel(data + summary)


@pytest.mark.parametrize(
    ("text", "jumps"),
    [
        (NAMED + "A5,4", [*JUMPS, 4]),
        (NUMBERED + "5,4", [*JUMPS, 4]),
        (ALONE + "1", [*JUMPS, 1]),
        (ALONE + "4\n7.5", [*JUMPS, 4, 7.5]),
        ("jump\n-2\n1\n4\n7\n10", [-2, 1, 4, 7, 10]),
    ],
)
def test_data_that_equal_a_statistic_by_chance_are_kept(kernel, text, jumps):
    assert kernel(text) == from_samples(jumps)


@pytest.mark.parametrize(
    "text",
    [
        *(data.replace(name, "#5") for data, name in [(NAMED, "A1"), (NAMED, "A4"), (SPECIES, "hare")]),
        NAMED.replace("A", "#"),
        NUMBERED.replace("\n3,", "\n#3,"),
        NAMED.replace("A2,0.5", '#2,"0,5"').replace("-1.5", '"-1,5"'),
        NAMED + "# A5,7\n#checked twice\n",
    ],
)
def test_an_animal_may_be_named_with_a_hash(kernel, text):
    assert kernel(text) == from_samples(JUMPS)


def test_a_row_that_may_be_commented_out_is_refused(kernel):
    with pytest.raises(wc.ModelError, match=r"line 6: '#A5' may name a row of data, or start a comment"):
        kernel(NAMED + "#A5,7\n")


@pytest.mark.parametrize(("row", "cause"), [("#5,", "empty"), ("#5 (male),7", "may name a row")])
def test_an_odd_row_with_a_hash_is_not_dropped(kernel, row, cause):
    with pytest.raises(wc.ModelError, match=f"line 6: .*{cause}"):
        kernel(NAMED + row)


@pytest.mark.parametrize("text", ["jump\n-1.5 km\n300 m\n2 km\n", "jump,unit\n-1.5,km\n300,m\n2,km\n"])
def test_jumps_need_one_unit_throughout(kernel, text):
    with pytest.raises(wc.ModelError, match="mixes the units 'km', 'm'"):
        kernel(text)
    assert kernel(text.replace("km", "m")) == from_samples([-1.5, 300, 2])


def test_a_position_with_a_hash_is_commented_out(load):
    model = load('[functions]\nh = "d.csv"', "x,h\n0,1\n#5,9\n10,2\n")
    assert model._system.functions["h"] == wc.Table([0, 10], [1, 2])


PLACES, HEIGHTS = [0, 1, 2, 4], [0.5, 0.25, 0.2, 0.1]  # either could be the jump


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *((table(header, PLACES, HEIGHTS), "") for header in ("x,y", "X (km),Y", "y,p", "x,density", "km,p")),
        *((table(header, HEIGHTS, PLACES), "") for header in ("y,x", "density,y", "density,km", "p,x")),
        (table("km,y", PLACES, HEIGHTS), ', density = "y"'),
        (table("km,y", PLACES, HEIGHTS), ', y = "km"'),
        (table("y,x", PLACES, HEIGHTS), ', y = "y"'),
    ],
)
def test_x_is_a_kernels_jump(kernel, text, keys):
    assert kernel(text, "Tabulated", keys) == Tabulated(PLACES, HEIGHTS)


@pytest.mark.parametrize(
    "text",
    [
        table("distance,y", PLACES, HEIGHTS),
        table("p,distance", HEIGHTS, PLACES),
        table("a,b", [0.1, 0.5, 0.3, 0], PLACES),
        table("a,b", HEIGHTS, [0, 1, 2, 3]),
    ],
)
def test_columns_that_may_be_swapped_are_named_both_ways(kernel, text):
    with pytest.raises(wc.ModelError, match=r"two readings.*y = '\w+' or y = '\w+'"):
        kernel(text, "Tabulated")


def test_a_function_does_not_take_ids_for_its_values(load):
    with pytest.raises(wc.ModelError, match="Any of 'plot', 'cover'"):
        load('[functions]\nh = "d.csv"', "plot,x,cover\n7,0,5%\n3,10,20%\n")


def test_a_state_does_not_skip_a_misspelt_column_with_units(load):
    with pytest.raises(wc.ModelError, match=r"'uu'.*neither"):
        load('[run]\ninitial = "d.csv"', "x,u,uu\n0,1,1 kg\n1,2,3 kg\n")
