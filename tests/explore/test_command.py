import json
import re

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from kernel_manifolds import POD
from kernel_manifolds.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """In a folder with a POD of snapshots whose one coordinate runs from −2 to 2."""
    monkeypatch.chdir(tmp_path)
    field = xr.DataArray(np.outer([1, 2, 3], np.ones(4)), dims=("snapshot", "x"), name="u")
    field.to_netcdf("u.nc")
    POD(1).fit(field).save("pod.nc")
    return lambda line: CliRunner().invoke(main, line.split())


def test_encoded_snapshots_set_the_sliders_of_a_pod(run, tmp_path):
    assert "ranges are a guess" in run("explore pod.nc -o page.html").output
    assert run("encode pod.nc u.nc -o q.nc").exit_code == 0
    assert "guess" not in run("explore pod.nc --latent q.nc -o page.html").output
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    [slider] = json.loads(re.search('id="contents">(.*?)</script>', page)[1])["sliders"]
    assert (slider["low"], slider["high"]) == pytest.approx((-2, 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [("-o page.nc", "must end in .html"), ("-o page.html --variable p", "no variable 'p'. It has: u.")],
)
def test_bad_options_are_refused(run, tmp_path, options, message):
    result = run(f"explore pod.nc {options}")
    assert result.exit_code == 2 and message in result.output
    assert not list(tmp_path.glob("page*"))
