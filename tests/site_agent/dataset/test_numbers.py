from functools import partial

import pytest

from tests.site_agent.dataset import made
from tests.site_agent.dataset.made import column_of, refusal, values

checked = partial(made.checked, arm='column = "arm"\nvalues = { A = "a" }')


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (
            ["1", "1.0", "+2", "-.5", "1e3", " 7 ", "\u00a08\u200b", "−3", "７．５"],
            [1, 1, 2, -0.5, 1000, 7, 8, -3, 7.5],
        ),
        (["52,3", "1,234", " 0,5", "1,5E+2"], [52.3, 1.234, 0.5, 150]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1,234.5", "2,500", "1,000,000", "12,34,567"], [1234.5, 2500, 1e6, 1234567]),
        (["1.234,5", "2.500", "1.000.000"], [1234.5, 2500, 1e6]),
        (["1 234,5", "1\u202f000", "2'500"], [1234.5, 1000, 2500]),
        (["1.429", "48.214", "5"], [1.429, 48.214, 5]),
        (["1.250", "2.100", "0"], [1.25, 2.1, 0]),
        (["1", "", "  ", "NA", "n/a", "NaN", "NULL", ".", ".a", "#N/A", "\\N"], [1, *[None] * 10]),
    ],
)
def test_numbers_are_read_as_people_write_them(tmp_path, cells, expected):
    result = checked(tmp_path, column_of(cells))
    assert values(result) == expected
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("table", "point", "comma"),
    [
        (column_of(["1,234", "980"]), [1234, 980], [1.234, 980]),
        (column_of(["1.234", "2"], ";"), [1.234, 2], [1234, 2]),
        (column_of(["3.250", "980"], ","), [3.25, 980], [3250, 980]),
        (column_of(["1,234", "1.234"]), [1234, 1.234], [1.234, 1234]),
        ("id\tarm\tx\tbmi\n1\tA\t1.234\t22,5\n", [1.234], [1234]),
    ],
)
def test_an_ambiguous_column_names_the_key_that_settles_it(tmp_path, table, point, comma):
    message = refusal(tmp_path, table)
    assert "row " in message and 'decimal = "."' in message and 'decimal = ","' in message
    assert values(checked(tmp_path, table, outcome='decimal = "."')) == point
    assert values(checked(tmp_path, table, top='decimal = ","')) == comma


def test_evidence_in_a_later_block_settles_earlier_values_with_a_warning_if_it_is_thin(tmp_path, monkeypatch):
    monkeypatch.setattr("dptost_site.tables.content.BLOCK_BYTES", 128)
    monkeypatch.setattr("dptost_site.tables.table.BATCH_CELLS", 30)
    result = checked(tmp_path, column_of(["1,001"] * 40 + ["2.5"]))
    assert values(result) == [1001] * 40 + [2.5]
    assert "evidence of row 42" in result.warnings[0]


def test_both_decimal_marks_in_one_column_are_read_and_reported(tmp_path):
    result = checked(tmp_path, column_of(["1.5", "2,5"]))
    assert values(result) == [1.5, 2.5]
    assert "decimal points (row 2) and decimal commas (row 3)" in result.warnings[0]
    assert "row 4" in refusal(tmp_path, column_of(["1.5", "2,5", "1.234"]))


@pytest.mark.parametrize("cell", ["<50", "inf", "1e999", "5 mg", "1,2,3", "1.2.3", "12 34", "-", "None", "10²", "5-6"])
def test_text_in_a_number_column_stops_the_check_at_its_row(tmp_path, cell):
    message = refusal(tmp_path, column_of(["1", cell]))
    assert f'row 3: column "x" holds "{cell}"' in message
    assert f'missing = ["{cell}"]' in message and f'recode = {{ "{cell}" =' in message


def test_the_steward_can_say_what_text_and_codes_mean(tmp_path):
    keys = 'missing = [-99, "nd", "9,999", 25]\nrecode = { "<50" = 25, "" = 0, 1 = 2, 2 = 3 }'
    cells = ["<50 ", "ND", "-99.0", "-99,0", "9,999", "25", "", " ", "NA", "1", "2"]
    assert values(checked(tmp_path, column_of(cells), outcome=keys)) == [25, *[None] * 5, 0, 0, None, 2, 3]


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        ([70, 80, -99], "[-99]"),
        ([70, 80, 9999, 9998], "[9998, 9999]"),
        ([0, 50, -1, -9], "[-9, -1]"),
        ([20, 45, 99], "[99]"),
        ([500, 999, 999, 999, 3000], "[999]"),
        ([9999], "[9999]"),
        ([95, 97, 98, 99, 99, 99], None),
        ([-3, -2, -1, 0, 1, 2], None),
        ([-9, -4, 3, 7, 9], None),
        ([500, 999, 3000], None),
    ],
)
def test_likely_missing_codes_get_a_warning_and_are_kept(tmp_path, cells, advice):
    result = checked(tmp_path, column_of(map(str, cells)))
    assert values(result) == cells
    assert [f"missing = {advice}" in warning for warning in result.warnings] == ([True] if advice else [])
