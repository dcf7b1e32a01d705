import os
import shutil
from xml.etree import ElementTree

import pytest
from helpers import INPUTS, TRIANGLE, cli, edited

import otskit

NAME = "<script>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A plan with a bound and outages, and a study, on a case with awkward names."""
    folder = tmp_path_factory.mktemp("reports")
    names = f"mpc.bus_name = {{'{NAME}'; '$\\bad{{$'; '</svg>&'}};\nmpc.gencost"
    case = edited(folder, TRIANGLE, "mpc.gencost", names, name="a$&b$.m")
    plan = otskit.solve(case, bound=True, keep_closed=[3], jobs=1)
    otskit.contingencies(case, plan).save(folder / "plan.json")
    otskit.compare(
        [case, "case5_pjm"],
        methods=["dc-heuristic", "search"],
        backend="ipopt",
        jobs=1,
        out=folder / "study",
    )
    cli("report", folder / "plan.json", "--html", folder / "plan.html")
    cli("report", folder / "study", "--html", folder / "study.html")
    return folder


@pytest.mark.parametrize(
    ("kind", "mark"), [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_each_figure_is_saved_for_papers(folder, tmp_path, kind, mark):
    otskit.write_report(
        folder / "plan.json", tmp_path / "r.html", figures=tmp_path, figure_format=kind
    )
    for name in ("grid-before", "grid-after", "generators", "prices"):
        assert (tmp_path / f"{name}.{kind}").read_bytes().startswith(mark)


def test_a_control_character_in_a_name_leaves_the_figures_valid(tmp_path):
    result = otskit.solve(INPUTS / "names.m", jobs=1)
    otskit.write_report(result, tmp_path / "r.html", figures=tmp_path)
    texts = {
        "".join(ElementTree.parse(path).getroot().itertext()) for path in tmp_path.glob("*.svg")
    }
    assert any("?[31mred" in text for text in texts)
    assert "\x1b" not in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_both_reports_work_offline_in_a_browser(folder):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        faults, requests = [], []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))

        page.goto((folder / "plan.html").as_uri())
        assert page.locator("td", has_text=f"1 {NAME}").first.is_visible()
        assert page.locator("#grid-after text", has_text=NAME).is_visible()
        assert page.locator("script").count() == 1
        for words in ("lower bound", "makes worse", "active balance"):
            assert words in page.inner_text("body")
        whole = page.get_attribute("#grid-before svg", "viewBox")
        page.dblclick("#grid-after svg")
        assert page.get_attribute("#grid-before svg", "viewBox") != whole

        page.goto((folder / "study.html").as_uri())
        table = page.locator("table").first
        for expected in (["a$&b$", "case5_pjm"], ["case5_pjm", "a$&b$"]):
            table.get_by_text("all closed").click()
            assert table.locator("td:first-child").all_inner_texts() == expected
        assert page.locator("figure svg").count() == 3
    assert faults == []
    assert requests == [(folder / f"{name}.html").as_uri() for name in ("plan", "study")]
