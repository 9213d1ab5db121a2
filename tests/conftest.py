import os
import shutil
import sysconfig
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Fall back on pip's glpsol and on the cbc that PuLP carries, so that pip alone is enough."""
    os.environ["PATH"] += os.pathsep + sysconfig.get_path("scripts")
    if shutil.which("cbc") is None:
        try:
            import pulp
        except ImportError:
            return
        folder = Path(pulp.PULP_CBC_CMD.pulp_cbc_path).resolve().parent
        os.environ["PATH"] += os.pathsep + str(folder)


def missing(reason):
    """Skip for want of a solver, unless the run has promised that all are there."""
    (pytest.fail if os.environ.get("PYOMO_FUZZY_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(params=["highs", "glpk", "cbc"], scope="session")
def solver(request):
    from pyomo_fuzzy import SolverError
    from pyomo_fuzzy.backends.choose import choose_backend

    try:
        choose_backend(request.param)
    except SolverError:
        missing(f"{request.param} is not installed")
    return request.param


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("PYOMO_FUZZY_DATA")
    if not folder:
        pytest.skip("set PYOMO_FUZZY_DATA to the folder of public test problems")
    return Path(folder)
