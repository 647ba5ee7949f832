import subprocess
import sys

import matplotlib
import numpy as np
import pytest

from kernel_manifolds.plots import catalog
from kernel_manifolds.plots.render import render

SWEEP_FIGURES = [name for name in catalog.names(None) if catalog.figure(None, name).module.endswith("sweeps")]
AWKWARD = r"_a $\nope{ <b> $"


def curves(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_the_catalog_holds_the_papers_31_figures():
    problems = ("advdiff", "hifire", "bracket", "doublemach")
    entries = [catalog.figure(problem, name) for problem in problems for name in catalog.names(problem)]
    assert sum(not entry.ours for entry in entries) == 31
    assert sum(entry.appendix and not entry.ours for entry in entries) == 8


def test_an_unknown_figure_names_the_known_ones():
    with pytest.raises(ValueError, match="error_vs_latent"):
        catalog.figure(None, "profiles")


def test_planning_a_workflow_loads_no_numerical_library():
    modules = "sys, kernel_manifolds.plots.catalog, kernel_manifolds.study.claims"
    code = f"import {modules}; sys.exit(bool({{'matplotlib', 'xarray'}} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_singular_values_are_divided_by_the_first(drawn, sweeps):
    (curve,) = curves(drawn("singular_values", {"u": sweeps()}).axes[0]).values()
    np.testing.assert_allclose(curve, [[1, 1], [2, 0.25], [3, 0.125]])


def test_a_curve_joins_the_points_that_its_method_has(drawn, sweeps):
    results = sweeps(ranks=(2, 4, 5))
    results["latent"]["error"].loc["kernel_auto", 4] = np.nan
    errors, times = drawn("error_vs_latent", {"u": results}).axes
    np.testing.assert_allclose(curves(errors)["Kernel auto (ours)"], [[2, 1e-3 / 2], [5, 1e-3 / 5]])
    np.testing.assert_allclose(curves(times)["Kernel RBF"], [[2, 20], [4, 40], [5, 50]])


def test_a_fit_that_blows_up_does_not_flatten_the_others(drawn, sweeps):
    results = sweeps()
    results["regularization"]["error"].loc["greedy_qm", 2, 1e-9] = 1e12
    assert drawn("error_vs_regularization", {"u": results}).axes[0].get_ylim()[1] < 100


def test_kernels_are_compared_with_pod_at_the_same_r(drawn, sweeps):
    ratios = curves(drawn("error_vs_kernel", {"u": sweeps()}).axes[1])
    np.testing.assert_allclose(ratios["gaussian"][:, 1], 0.05)


@pytest.mark.parametrize("name", SWEEP_FIGURES)
def test_one_point_no_pod_and_an_unsolved_field_still_draw_with_their_names(drawn, sweeps, texts, name):
    lone = sweeps(methods=(AWKWARD,), ranks=(3,))
    unsolved = {kind: result * np.nan for kind, result in sweeps(ranks=(3,)).items()}
    unsolved["rbf"].attrs = lone["rbf"].attrs
    figure = drawn(name, {AWKWARD: lone, "v": unsolved}, title=AWKWARD)
    assert texts(figure).count(AWKWARD.replace("$", r"\$")) >= 2


def test_render_writes_the_same_files_twice_whatever_the_users_matplotlibrc(sweeps, tmp_path):
    sweeps()["pod"].to_netcdf(tmp_path / "pod.nc")
    fields = {"u": {"pod": tmp_path / "pod.nc"}}
    render(None, "singular_values", "A case", fields, {}, [tmp_path / "a.png", tmp_path / "a.pdf"])
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        render(None, "singular_values", "A case", fields, {}, [tmp_path / "b.png", tmp_path / "b.pdf"])
    for suffix, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        assert (tmp_path / f"a.{suffix}").read_bytes().startswith(magic)
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()


def test_a_failed_render_leaves_no_file(sweeps, tmp_path):
    sweeps()["pod"].to_netcdf(tmp_path / "pod.nc")
    outputs = [tmp_path / "out" / "a.png", tmp_path / "out" / "a.nonsense"]
    with pytest.raises(ValueError, match="nonsense"):
        render(None, "singular_values", "A case", {"u": {"pod": tmp_path / "pod.nc"}}, {}, outputs)
    assert not list((tmp_path / "out").iterdir())
