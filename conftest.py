"""Settings and fixtures shared by the tests and the doctests."""

import os
from pathlib import Path

import pytest
from astropy.utils import iers
from hypothesis import HealthCheck, settings

from fitswcs_ext._cli.samples import write_samples

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
iers.conf.auto_download = False


@pytest.fixture(scope="session")
def samples():
    """The folder of real files and unit strings that FITSWCS_SAMPLES names."""
    folder = os.environ.get("FITSWCS_SAMPLES")
    if not folder:
        pytest.skip("FITSWCS_SAMPLES does not name a folder of real data")
    return Path(folder)


@pytest.fixture(autouse=True)
def _examples_run_beside_the_demo_files(request):
    if isinstance(request.node, pytest.DoctestItem):
        scratch = request.getfixturevalue("tmp_path")
        request.getfixturevalue("monkeypatch").chdir(scratch)
        write_samples(Path("demo"))
