import matplotlib
import pytest

import moeclust

matplotlib.use("Agg")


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
