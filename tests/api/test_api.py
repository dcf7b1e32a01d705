import subprocess
import sys

import pytest
from helpers import TRIANGLE

import otskit


def test_a_script_needs_no_main_guard_and_nothing_is_printed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("import otskit\nprint(otskit.solve('case5_pjm').open_branches)\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path)
    assert (done.stdout, done.stderr) == ("[5]\n", "")


def test_every_public_name_loads():
    assert all(getattr(otskit, name).__doc__ for name in otskit.__all__)
    with pytest.raises(otskit.InputError, match="Did you mean max_open"):
        otskit.solve(TRIANGLE, maxopen=1)


def test_a_result_converts_displays_and_comes_back_from_a_file(tmp_path):
    result = otskit.solve(TRIANGLE, keep_closed=[3], jobs=1)
    assert result.to_pandas().row.tolist() == [1]
    assert result.to_pandas("gen").p_mw[1] == pytest.approx(150, abs=1e-3)
    dataset = result.to_xarray()
    assert (dataset.is_open.sel(branch=1), dataset.p_mw.units) == (True, "MW")
    assert "1500.00" in result._repr_html_()
    assert "1500.00" in str(result)
    result.save(tmp_path / "plan.json")
    assert otskit.open_result(tmp_path / "plan.json") == result


def test_a_study_opens_whole_from_each_of_its_files(tmp_path):
    cases = [otskit.load_case(TRIANGLE), "case5_pjm"]
    study = otskit.compare(
        cases, methods=["dc-ots", "dc-opf"], max_open=[0, 1], backend="highs", jobs=1, out=tmp_path
    )
    costs = study.to_xarray().cost.sel({"case": "triangle", "method": "dc-ots"}).squeeze()
    assert (costs.sel(max_open="0"), costs.sel(max_open="1")) == pytest.approx((3300, 1500))
    assert len(study.to_pandas()) == 6
    for path in (tmp_path, tmp_path / "study.nc", tmp_path / "study.json"):
        assert otskit.open_study(path).runs == study.runs
