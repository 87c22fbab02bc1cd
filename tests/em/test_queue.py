"""Several models in one call of the compiled loop."""

import numpy as np
import pytest
from support import BLOOD, MODELS

import moeclust as m
from moeclust.em.cell import CellFitter
from moeclust.em.compiled import engine
from moeclust.em.threads import Threads
from moeclust.fitting.handover import Problems, method_of
from moeclust.numerics.lanes import padded
from moeclust.spec.model import specify


@pytest.mark.parametrize("rounds", [7, 2048])
def test_models_in_a_queue_end_as_they_do_alone(ais, rounds, monkeypatch):
    spec = specify(ais[BLOOD], "BMI", "sex", ais, m.moe_control())
    fitter = CellFitter(Problems().at(spec, 3), method_of(spec), Threads())
    start = padded(np.eye(3)[np.minimum(np.arange(202) // 99, 2)])  # some fail on four rows
    alone = [fitter._one_by_one(model, start, None) for model in MODELS]
    monkeypatch.setattr(engine, "_MOST_ROUNDS", rounds)
    assert 0 < sum(cell.failed for cell in alone) < len(MODELS)
    np.testing.assert_equal(fitter.fit_each(MODELS, start), alone)
