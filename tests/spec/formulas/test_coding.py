import numpy as np
import pandas as pd
import patsy
import pytest

import moeclust as m
from moeclust.spec.model import specify


@pytest.mark.parametrize(
    "text",
    [
        "BMI",
        "BMI + sex + Ht + sport",
        "tall + C(band) + np.log(BMI)",
        "span + day + half",
        "0 + BMI + 1",
    ],
)
def test_main_effects_are_patsys_own_matrix(ais, text):
    k = np.arange(len(ais)) % 3
    ais = ais.assign(tall=ais["Ht"] > 180, band=k, span=pd.qcut(ais["Wt"], 3))
    ais["day"] = pd.Categorical(pd.to_datetime(k, unit="D"))
    ais["half"] = pd.Categorical(np.sort(k) / 2, [1.0, 0.0, 0.5], ordered=True)
    coding = specify(ais[["Hc"]], None, text, ais, m.moe_control()).expert.coding
    ours = coding.matrix({code: f.value for code, f in coding.factors.items()}, len(ais))
    assert np.array_equal(ours, patsy.dmatrix(text, ais))


@pytest.mark.parametrize("text", ["sex * C(band, Sum) * BMI", "0 + sex:C(band) + cr(Ht, df=3):BMI"])
@pytest.mark.filterwarnings("ignore:.*lies far from 0")
def test_interactions_are_patsys_own_matrix(ais, text):
    ais["band"] = np.arange(len(ais)) % 3
    design = specify(ais[["Hc"]], None, text, ais, m.moe_control(penalty="lasso")).expert
    coding, theirs = design.coding, patsy.dmatrix(text, ais)
    ours = coding.matrix({code: f.value for code, f in coding.factors.items()}, len(ais))
    assert coding.names == theirs.design_info.column_names and np.array_equal(ours, theirs)
