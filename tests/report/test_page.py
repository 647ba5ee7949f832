import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from kernel_manifolds.report.answer import answer
from kernel_manifolds.report.page import write_report
from kernel_manifolds.study.claims import COLUMNS, write_csv

AWKWARD = 'a <b id="made">&amp; {{ 7 * 7 }} $x$'
NAN = np.nan


def latent(**errors):
    coords = {"manifold": list(errors), "r": [1, 2, 4]}
    return xr.Dataset({"error": (("manifold", "r"), list(errors.values()))}, coords)


@pytest.mark.parametrize(
    ("errors", "word", "reason"),
    [
        ({"kernel_auto": [0.2, NAN, 0.09]}, "Yes", "up to 4 times as accurate as POD: at r = 1"),
        ({"kernel_auto": [0.2, NAN, 0.09]}, "Yes", "POD first matches that at r = 4"),
        ({"kernel_auto": [1.6, 0.4, 0.01]}, "Yes", "not match that by r = 4, the largest tried. It is worse"),
        ({"kernel_rbf": [0.6, 0.4, 0.1]}, "A little", "Kernel RBF is up to 1.33 times"),
        ({"kernel_auto": [0.8, 0.4, 0.1], "kernel_rbf": [0.01] * 3}, "No", "Kernel auto (ours) is never"),
        ({"kernel_auto": [NAN] * 3, "kernel_rbf": [0.01] * 3}, "Yes", "Kernel RBF"),
        ({"pod": [1e-14] * 3, "kernel_auto": [1e-16] * 3}, "No need", "at r = 1"),
        ({"pod": [0.5, 1e-14, NAN], "kernel_auto": [0.5, 1e-16, NAN]}, "No", "at r = 1"),
        ({"greedy_qm": [0.01] * 3}, "Not known", "kernel_auto"),
        ({"pod": [NAN] * 3, "kernel_auto": [0.1] * 3}, "Not known", "POD"),
    ],
)
def test_the_answer_follows_from_the_gain_over_pod(errors, word, reason):
    found = answer(latent(**{"pod": [0.8, 0.4, 0.1]} | errors))
    assert found.word == word
    assert reason in " ".join(found.reasons)


@pytest.fixture
def case(tmp_path):
    latent(pod=[0.8, 0.4, 0.1], kernel_auto=[0.2, 0.1, 0.09]).to_netcdf(tmp_path / "latent.nc")
    xr.Dataset(attrs={"split": f"held out {AWKWARD}"}).to_netcdf(tmp_path / "pod.nc")
    Figure(figsize=(18, 3)).savefig(tmp_path / "figure.png")
    return {
        "name": "mine",
        "title": AWKWARD,
        "problem": None,
        "settings": {"files": (tmp_path / "a.nc", AWKWARD)},
        "figures": dict.fromkeys(["error_vs_latent", "singular_values"], tmp_path / "figure.png"),
        "fields": {"u": {kind: tmp_path / f"{kind}.nc" for kind in ("latent", "pod")}},
    }


@pytest.fixture
def checked_page(case, tmp_path):
    rows = [
        ("mine", f"{AWKWARD} Test: ratio ≤ 1.", "=lower", "0.5", "reproduced"),
        ("mine", "Second.", "lower", "2", "differs"),
        ("mine", "Third.", "lower", "not computed: the sweep has no r = 9", "differs"),
    ]
    write_csv([dict(zip(COLUMNS, row, strict=True)) for row in rows], tmp_path / "verification.csv")
    (tmp_path / "slow.tsv").write_text("s\th:m:s\tmax_rss\tcpu_time\n90.0\t0:01:30\t2048.4\t170\n")
    (tmp_path / "quick.tsv").write_text("s\th:m:s\tmax_rss\tcpu_time\n30.0\t0:00:30\tNA\t-\n")
    benchmarks = {name: tmp_path / f"{name}.tsv" for name in ("absent", "quick", "slow")}
    claims = [
        {"case": "mine", "claim": AWKWARD, "result": "pod"},
        {"case": "mine", "claim": "Second.", "result": "latent", "variable": "fit_seconds"},
        {"case": "mine", "claim": "Third.", "result": "rbf", "inferred": "the grid"},
    ]
    write_report(tmp_path / "report.html", [case], tmp_path / "verification.csv", benchmarks, claims)
    return tmp_path / "report.html"


def sections(path):
    return re.findall(r'<section id="(.*?)"', path.read_text(encoding="utf-8"))


def words(path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", path.read_text(encoding="utf-8"))).split())


def test_a_page_with_claims_opens_with_the_verdicts(checked_page):
    assert sections(checked_page) == ["verdicts", "claims", "case-1", "settings", "versions", "costs"]
    text = words(checked_page)
    assert "1 of 3 claims are reproduced" in text
    assert "that the paper states on a setting that we inferred about our own code's times" in text
    assert "mine 1 of 1 0 of 1 0 of 1" in text and "The points of 1 are not among" in text
    assert "2.0 minutes" in text and "slow 90.0 170.0 2,048 quick 30.0 – – absent – – –" in text
    assert text.index("mine/error_vs_latent") < text.index("Second.") < text.index("mine/singular_values")


def test_each_claim_links_to_the_figure_of_its_result(checked_page):
    links = re.findall(r'<a href="#(.*?)">see the figure', checked_page.read_text(encoding="utf-8"))
    assert links == ["figure-mine-singular_values", "figure-mine-error_vs_latent"]


def test_verdicts_whose_claims_are_gone_are_still_counted(case, checked_page, tmp_path):
    write_report(checked_page, [case], tmp_path / "verification.csv")
    assert "1 of 3 claims are reproduced." in words(checked_page)


def test_a_page_without_claims_opens_with_the_answer_and_the_split(case, tmp_path):
    write_report(tmp_path / "report.html", [case], None, {})
    assert sections(tmp_path / "report.html")[0] == "answer"
    assert "Yes. Kernel auto (ours) is up to 4 times" in words(tmp_path / "report.html")
    assert f"How the data was split: held out {AWKWARD}" in words(tmp_path / "report.html")


def test_a_damaged_figure_is_named_and_no_page_is_written(case, tmp_path):
    (tmp_path / "figure.png").write_text("")
    with pytest.raises(ValueError, match=r"figure\.png is not a PNG"):
        write_report(tmp_path / "report.html", [case])
    assert not (tmp_path / "report.html").exists()


# The page has no script of its own, so a second page frames it at a phone's width and reads it.
PROBE = """<iframe src="report.html" width="380" height="600"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  const visibleClaims = () => all(".claims tbody tr").filter(row => row.checkVisibility()).length;
  const folded = visibleClaims();
  page.querySelector("#verdicts tbody a").click();
  const before = visibleClaims();
  page.querySelector("label").click();
  document.querySelector("pre").textContent = JSON.stringify({
    claims: [folded, before, visibleClaims()],
    heading: page.querySelector("#case-1 h2").textContent,
    injected: all("#made").length,
    imageWidths: all("img").map(image => image.naturalWidth),
    outside: all("[src], [href]").map(node => node.getAttribute("src") ?? node.getAttribute("href"))
      .filter(link => !link.startsWith("data:") && !(link.startsWith("#") && page.querySelector(link))),
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  });
};
</script>"""


@pytest.mark.skipif(shutil.which("chromium") is None, reason="chromium is not on PATH")
def test_the_page_works_on_its_own_in_a_browser(checked_page, tmp_path):
    (tmp_path / "figure.png").unlink()
    (tmp_path / "probe.html").write_text(PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=180,
        check=True,
    )
    assert json.loads(html.unescape(re.search("<pre>(.*?)</pre>", shown.stdout)[1])) == {
        "claims": [0, 3, 2],
        "heading": AWKWARD,
        "injected": 0,
        "imageWidths": [1800, 1800],
        "outside": [],
        "overflows": False,
    }
