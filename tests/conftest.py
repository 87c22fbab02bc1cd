import gc
import os
import subprocess
import sys

# The tests' matrices are small, and BLAS's idle threads would spin on the other workers' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest

import moeclust

matplotlib.use("Agg")


def pytest_configure(config):
    """Compile the kernels once, before each worker would do so for itself."""
    if getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput"):
        subprocess.run([sys.executable, "-m", "moeclust", "compile"], capture_output=True)


def pytest_collection_finish():
    gc.freeze()  # or every full collection would trace all the modules and tests again


@pytest.fixture
def ais():
    return moeclust.load_ais()


@pytest.fixture
def co2():
    return moeclust.load_co2()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
