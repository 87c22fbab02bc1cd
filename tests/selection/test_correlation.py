"""The warning that a group's rows are not independent."""

import re

import numpy as np
import pytest
from growth import LINES, grow, people

import moeclust as m

LEVELS = np.diag([1.0, 0.0])


def plain(frame, G, **options):
    return grow(frame, G, random=None, shared="~ dose", tol=1e-5, **options)


def test_classes_that_only_cut_up_the_groups_levels_are_called_an_artefact():
    frame = people(lines=LINES[:1], root=LEVELS)
    with pytest.warns(m.SelectionWarning, match="correlated.*random='~ 1'") as caught:
        fit = plain(frame, range(1, 9), init_z=None)
    assert fit.G > 2 and "correlated" in str(fit)
    stated = float(re.search(r"at least (-[\d.]+),", str(caught[0].message))[1])
    assert 0 <= grow(frame, 1, random="~ 1", shared="~ dose").bic - stated + 0.05 < 6


def test_one_class_gets_a_plain_warning_with_the_correlation():
    frame = people(2000, lines=LINES[:1], root=LEVELS / 2)
    with pytest.warns(m.MoEWarning, match=r"independent, but .* at 0\.(4[789]|5[0-3])\."):
        fit = plain(frame, 1)
    assert not fit.diagnose().table.set_index("check").loc["correlated residuals", "passed"]


def test_it_names_a_slope_and_looks_within_real_classes():
    frame = people(300, lines=4 * LINES, root=np.array([[-1.0, 0], [0.4, 0]]))
    with pytest.warns(m.SelectionWarning, match="own slope on t.*random='~ t'"):
        plain(frame, 2)


@pytest.mark.parametrize("seed", range(3))
def test_independent_rows_and_random_effects_get_no_warning(seed):
    frame = people(seed=seed, root=0 * LEVELS)
    weights = frame["w"].abs() * 3 + 0.2
    for options in {}, {"sampling_weights": weights}, {"freq_weights": weights.round()}:
        checks = plain(frame, 2, **options).diagnose().table.set_index("check")
        assert checks.loc["correlated residuals", "passed"]
    assert "correlated" not in str(grow(people(seed=seed)).diagnose())
