import html
import json
import os
import re
import subprocess

import pytest

import dcoxsim
from tests.support import grid_of, run_rows, tool

ODD = '</script><img src=x onerror="document.title=1">$\\frac{../&'
PROBE = """<script>
const seen = () => ({
  tables: [...document.querySelectorAll("#tables h3")].map((each) => each.textContent),
  figures: document.querySelectorAll("#families figure:not([hidden])").length,
});
addEventListener("load", () => {
  const result = { before: seen(), drawn: [...document.images].every((image) => image.naturalWidth > 300) };
  const menu = document.querySelector("select");
  menu.selectedIndex = 2;
  menu.dispatchEvent(new Event("change", { bubbles: true }));
  result.narrowed = seen();
  const link = document.querySelector("#findings [data-scenario]");
  link.click();
  Object.assign(result, { linked: seen(), link: link.textContent, title: document.title });
  result.parameters = [...document.querySelectorAll("#tables td:first-child")].map((each) => each.textContent);
  result.requests = performance.getEntriesByType("resource").length;
  document.documentElement.textContent = JSON.stringify(result);
});
</script>"""


def test_the_page_in_a_browser(tmp_path):
    baselines = {"family": ["weibull", "gompertz"], "a": 2, "b": 1.5}
    axes = {"sigma2": [0, 2], "covariates": {ODD: {"dist": "normal"}}, "scale": {ODD: 0.5}, "shape": {}}
    run_rows(grid_of(baselines, {"name": ODD, "replicates": 300}, **axes), tmp_path / "results")
    page = dcoxsim.report(tmp_path / "results", tmp_path / "report")
    (tmp_path / "alone.html").write_text(page.read_text() + PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --dump-dom" + " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    browser = [tool("chromium", "chromium-browser", "google-chrome"), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run(
        [*browser, *flags.split(), (tmp_path / "alone.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    result = json.loads(html.unescape(re.search(r"\{.*\}", dom.stdout)[0]))
    assert (result["drawn"], result["requests"], result["title"]) == (True, 0, f"{ODD}: simulation report")
    assert (result["before"]["figures"], result["narrowed"]["figures"]) == (12, 6)
    assert [table.split(",")[0] for table in result["narrowed"]["tables"]] == ["baseline gompertz"] * 2
    assert [table.replace("baseline ", "") for table in result["linked"]["tables"]] == [f"{result['link']}, fit double"]
    assert f"scale.{ODD}" in result["parameters"]


@pytest.mark.parametrize(
    ("kind", "mark", "axes", "options"),
    [
        ("pdf", b"%PDF", {}, {"replicates": 1}),
        ("svg", b"<?xml", {"scale": [{"success": 1}, {"score": 1}], "shape": {}, "n": [12, 100]}, {"shard": (1, 2)}),
    ],
    ids=["one replicate", "uneven and unfinished"],
)
def test_any_study_can_be_drawn(tmp_path, kind, mark, axes, options):
    run_rows(grid_of(**axes), tmp_path / "results", **options)
    page = dcoxsim.report(tmp_path / "results", tmp_path / "report", figures=kind)
    files = list((page.parent / "figures").iterdir())
    assert {file.name[:2] for file in files} == {"a-", "b-", "c-", "d-", "e-", "f-", "ov", "zi"}
    assert all(file.read_bytes().startswith(mark) for file in files)
    assert ("INCOMPLETE" in page.read_text()) == ("shard" in options)


def test_someone_elses_page_is_left_alone(tmp_path):
    run_rows(grid_of(), tmp_path / "results")
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(dcoxsim.InputError, match="left alone"):
        dcoxsim.report(tmp_path / "results", tmp_path)
    assert (tmp_path / "index.html").read_text() == "mine"
