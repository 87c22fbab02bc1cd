import numpy as np
import pytest
from growth import grow, people

import moeclust as m
from moeclust.sklearn import MoERegressor

FRAME = people(40)
FRAME["half"] = np.where(FRAME["t"] > 2, "late", np.where(FRAME["w"] > 0, "early", "other"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": None}, "needs groups="),
        ({"random": None, "random_cov": "variable"}, "random_cov is given, but no random"),
        ({"random_cov": "varied"}, "random_cov must be one of"),
        ({"random": ["t"]}, "random must be a formula"),
        ({"random": "~ tt"}, "'tt'"),
        ({"random": "~ ."}, "must name its terms"),
        ({"random": "~ offset(t)"}, "not in random"),
        ({"random": "~ y"}, "'y' is a response"),
        ({"random": "~ t + w"}, "'w' is constant within every group"),
        ({"random": "~ half"}, "too few or too alike"),
        ({"random": "~ bs(t, df=12)"}, "13 random effects for each group"),
        ({"groups": np.arange(len(FRAME))}, "No group has more than 1 row,"),
        ({"groups": np.arange(len(FRAME)) // 2}, "No group has more than 2 rows.*fewer random"),
        ({"groups": np.ones(len(FRAME))}, "only one group"),
        ({"family": "t"}, 'random cannot be used with family="t"'),
        ({"prior": True}, "random cannot be used with prior"),
        ({"penalty": "lasso"}, "cannot be used with random"),
        ({"expert": "t + (t | id)"}, "groups='id', random='~ t'"),
        ({"expert": "t + (1 | id) + dose"}, "groups='id', random='~ 1'"),
        ({"expert": "log(t) + (1 + log(t) || id)"}, r"groups='id', random='~ 1 \+ log\(t\)'"),
        ({"expert": "log(t) | id"}, "groups='id'; for random effects"),
        ({"random": "~ t | id"}, "groups='id'"),
    ],
)
def test_bad_input_gets_its_cause(options, words):
    with pytest.raises(m.MoEError, match=words):
        grow(FRAME, 1, **options)


def test_the_response_must_be_one_and_continuous():
    options = {"groups": "id", "random": "~ 1", "network_data": FRAME}
    with pytest.raises(m.OptionError, match="several responses"):
        m.moe_clust(FRAME[["y", "dose"]], 1, **options)
    with pytest.raises(m.OptionError, match="a count, yes-no or categorical response"):
        m.moe_clust(FRAME["y"] > 1, 1, family="binomial", **options)


def test_what_does_not_apply_says_so():
    with pytest.raises(m.FitError, match="no random effects"):
        m.moe_clust(FRAME["y"], 1).random_effects()
    assert m.moe_clust(FRAME["y"], 1).parameters.random_cov is None
    with pytest.raises(m.OptionError, match="WLS takes a group's rows as independent"):
        _ = grow(FRAME, 1).expert.results
    with pytest.raises(m.OptionError, match="needs groups of rows"):
        MoERegressor(options={"random": "~ 1"}).fit(FRAME[["t"]], FRAME["y"])
    with pytest.raises(m.DataError, match="lacks the covariate 'dose'"):
        grow(FRAME, 1, random="~ dose").predict({"t": [1.0]})


def test_rows_that_lack_a_random_term_are_dropped():
    frame = FRAME.assign(dose=FRAME["dose"].mask(FRAME["t"] > 4.5))
    with pytest.warns(m.MoEWarning, match="missing values in 'dose'"):
        fit = grow(frame, 1, random="~ dose")
    assert fit.llf == grow(frame.dropna(), 1, random="~ dose").llf
