import json
import subprocess
import sys

import pytest
from helpers import FEATURES, TRIANGLE, cli, cli_json

FIELDS = {"format", "case", "method", "status", "cost", "baseline_cost", "lower_bound"}
FIELDS |= {"open_branches", "bus", "gen", "candidates", "trace", "seconds"}


def test_solve_names_the_branch_and_the_saving():
    text = cli("solve", "case5_pjm").stdout
    assert "NOT CHECKED" in text
    assert "2377.86 $/h (13.55%)" in text
    assert ["1", "5", "3", "4"] in [line.split()[:4] for line in text.splitlines()]


def test_a_result_verifies_until_it_is_tampered_with(tmp_path):
    result, file = cli_json("solve", FEATURES), tmp_path / "result.json"
    assert result.keys() >= FIELDS
    assert (result["bus"]["id"], result["gen"]["row"]) == ([10, 7, 30, 21, 5], [1, 3, 4])
    file.write_text(json.dumps({name: result[name] for name in FIELDS}), encoding="utf-16")
    assert "Verified" in cli("verify", FEATURES, file).stdout
    assert "another case" in cli("verify", TRIANGLE, file, code=2).stderr
    result["gen"]["p_mw"][0] += 0.01
    file.write_text(json.dumps(result))
    assert "VIOLATED" in cli("verify", FEATURES, file, code=1).stdout


@pytest.mark.slow
def test_compare_fits_80_columns_when_piped():
    done = cli("compare", "case5_pjm", "--backend", "scip")
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert "\x1b" not in done.stdout
    summary, row, *_ = (ln.split() for ln in done.stdout.splitlines() if ln.startswith("case5_pjm"))
    assert (summary[1], summary[2::2]) == ("17551.9", 3 * ["*13.55"])
    assert (row[1], row[2], row[7]) == ("17551.9", "15174.0", "15174.0")


def test_no_answer_exits_with_one():
    assert cli_json("opf", "case14_ieee__sad", "--model", "dc", code=1)["status"] == "infeasible"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve case5_pmj", "Did you mean case5_pjm"),
        ("solve case5_pjm --backend scpi", "Did you mean scip"),
        ("compare --method minpl", "Did you mean minlp"),
        ("solve case5_pjm --max-open 1.5", "whole number"),
        ("solve case5_pjm --time-limit 0", "greater than 0"),
        ("opf case5_pjm --open 9", "no branch row 9"),
        ("opf case5_pjm --open 1,4", "split the grid"),
        ("opf case5_pjm --model dc --backend ipopt", "Use scip or highs"),
        ("verify case5_pjm missing.json", "missing.json: cannot read"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    done = cli(*arguments.split(), code=2)
    assert message in done.stderr
    assert done.stdout == ""


def test_listings():
    assert "gekko-ipopt" in cli("backends").stdout
    assert cli("cases", "case5_").stdout.split() == [
        "case5_pjm",
        "case5_pjm__api",
        "case5_pjm__sad",
    ]


def test_help_imports_nothing_heavy():
    code = "import sys, otskit.cli.main; print({'numpy', 'pydantic'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_help_is_grouped_by_subject():
    rules = cli("solve", "--help").stdout.partition("\nOperating rules:\n")[2].partition("\n\n")[0]
    assert "--max-open L" in rules
    assert "--seed" not in rules
