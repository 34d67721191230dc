import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")
matplotlib.rcParams["figure.max_open_warning"] = 0  # the docstrings' examples leave theirs open
pytest.register_assert_rewrite("tests.field_work", "tests.worlds")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
