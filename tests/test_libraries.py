"""What sets the lower bounds in pyproject.toml. `.ci/install` runs these on the lowest versions."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import wavecore as wc


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_xarray_writes_a_run_to_zarr(tmp_path, zarr_format):
    data = wc.simulate(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=8), {"u": "x"}, 1, save=3).to_xarray()
    data.to_zarr(tmp_path / "run.zarr", zarr_format=zarr_format)
    assert xr.open_zarr(tmp_path / "run.zarr").equals(data)


@pytest.mark.skipif(
    "openblas" not in np.show_config("dicts")["Build Dependencies"]["blas"]["name"],
    reason="This NumPy has another BLAS, such as Apple's, whose threads cannot be set.",
)
def test_threadpoolctl_sees_the_blas_of_numpy():
    """Plans and sweeps rely on it to keep BLAS to one thread. A new process has no other BLAS loaded."""
    script = "import numpy, threadpoolctl; print(threadpoolctl.threadpool_info())"
    assert "'user_api': 'blas'" in subprocess.check_output([sys.executable, "-c", script], text=True)
