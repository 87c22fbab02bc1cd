import numpy as np
import pandas as pd
import pytest

import moeclust as m
from moeclust.spec.formulas.coding import ByPatsy, MainEffects
from moeclust.spec.model import specify


@pytest.mark.parametrize(
    "text",
    [
        "BMI",
        "BMI + sex + Ht + sport",
        "tall + poly(Wt, 2) + cut(SSF, 3)",
        "factor(band) + log(BMI) + relevel(sport, 'Row')",
        "span + day + half",
        "0 + BMI + 1",
    ],
)
def test_main_effects_are_coded_as_patsy_codes_them(ais, text):
    k = np.arange(len(ais)) % 3
    ais = ais.assign(tall=ais["Ht"] > 180, band=k, span=pd.qcut(ais["Wt"], 3))
    ais["day"] = pd.Categorical(pd.to_datetime(k, unit="D"))
    ais["half"] = pd.Categorical(np.sort(k) / 2, [1.0, 0.0, 0.5], ordered=True)
    design = specify(ais[["Hc"]], None, text, ais, m.moe_control()).expert
    factors, values = design.coding.factors, design.coding.values
    ours, theirs = MainEffects(factors), ByPatsy(design.formula, factors)
    assert ours.names == theirs.names and [*ours.spans.items()] == [*theirs.spans.items()]
    assert np.array_equal(ours.matrix(values), theirs.matrix(values))
