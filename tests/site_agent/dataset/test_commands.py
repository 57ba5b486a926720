import json
import tomllib

import pytest
from typer.testing import CliRunner

from dptost.errors import DptostError
from dptost_site.cli.files import app
from tests.site_agent.dataset.made import column_of, dataset_file


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0
    return result


def test_check_shows_figures_and_warns_on_standard_error(tmp_path):
    (tmp_path / "other").write_text(column_of(["10", "30", ""]))
    result = run("check", dataset_file(tmp_path), "--data", tmp_path / "other")
    assert "trial: 3 patients" in result.stdout
    assert ["x", "a", "2", "1", "mean", "20", "10", "to", "30"] in [line.split() for line in result.stdout.splitlines()]
    assert result.stderr == "Warning: No patient is in arm b.\n"


def test_check_prints_nothing_but_json_when_asked(tmp_path):
    (tmp_path / "table").write_text(column_of(["10", "30", ""]))
    assert json.loads(run("check", dataset_file(tmp_path), "--json").stdout) == {
        "rows": 3,
        "outcomes": {"x": {"a": {"n": 2, "missing": 1, "mean": 20}, "b": {"n": 0, "missing": 0, "mean": None}}},
        "warnings": ["No patient is in arm b."],
    }


EXPORT = """Trial export

Record ID;Surname;Treatment group;Age;Pain score;BP;BP;Died
R-1;Okafor;Drug;61;2,5;120;121;no
R-2;Lindqvist;Placebo;47;3,5;130;131;Yes
R-3;Moreau;drug ;58;4,5;140;141;
"""


def test_a_draft_passes_the_check_and_offers_one_outcome_and_no_patients_value(tmp_path):
    (tmp_path / "export.csv").write_text(EXPORT)
    run("draft", tmp_path / "export.csv", "--out", out := tmp_path / "dataset.toml")
    text = out.read_text()
    keys = tomllib.loads(text)
    assert (keys["source"], keys["id"], keys["approval"]) == ("export.csv", "Record ID", "manual")
    assert not any(value in text for value in ("Okafor", "R-1", "61", "2,5"))
    figures = json.loads(run("check", out, "--json").stdout)["outcomes"]
    assert {name: sorted(arm["mean"] for arm in arms.values()) for name, arms in figures.items()} == {
        "pain_score": [3.5, 3.5]
    }


def test_every_outcome_in_a_draft_works_once_uncommented(tmp_path):
    (tmp_path / "export.csv").write_text(EXPORT)
    head, mark, tail = run("draft", tmp_path / "export.csv").stdout.partition("[outcomes.")
    (out := tmp_path / "dataset.toml").write_text(head + mark + tail.replace("\n# ", "\n"))
    figures = json.loads(run("check", out, "--json").stdout)["outcomes"]
    means = {name: arms["Placebo"]["mean"] for name, arms in figures.items()}
    assert means == {"pain_score": 3.5, "age": 47, "bp": 130, "bp_2": 131, "died": 1}


def test_a_tables_text_stays_text_in_a_draft(tmp_path):
    nasty = '"x""\napproval = \\auto\x1b[2J"'
    (tmp_path / "t.csv").write_text(f"id,arm,{nasty},{nasty}\n1,{nasty},5,6\n2,{nasty},7,8\n")
    run("draft", tmp_path / "t.csv", "--out", out := tmp_path / "dataset.toml")
    assert "\x1b" not in out.read_text()
    assert tomllib.loads(out.read_text())["approval"] == "manual"
    assert json.loads(run("check", out, "--json").stdout)["rows"] == 2


def test_a_draft_overwrites_nothing(tmp_path):
    (table := tmp_path / "export.csv").write_text(EXPORT)
    with pytest.raises(DptostError, match="already exists"):
        run("draft", table, "--out", table)
    assert table.read_text() == EXPORT
