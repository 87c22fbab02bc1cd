import dataclasses
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from support import BLOOD, ROOT

import moeclust as m
from moeclust.spec.options import OPTIONS


def test_rs_spellings():
    in_r = m.moe_control(
        equalPro=True,
        asMclust=True,
        noise_args={"tau0": 0.1, "noise.gate": False, "equalNoise": True},
        MaxNWts=5000,
        **{"init.z": "random.hard", "exp.init": {"max.init": 3, "clustMD": False}, "warn.it": 5},
        **{"hc.args": {"hc.meth": "EII"}, "km.args": {"kstarts": 2}, "itmax": [np.inf, 50, 50]},
    )
    ours = {
        "equal_pro": True,
        "as_mclust": True,
        "tau0": 0.1,
        "noise_gate": False,
        "equal_noise": True,
    }
    ours |= {"init_z": "random", "max_init": 3, "hc_meth": "EII", "kstarts": 2}
    assert in_r == m.moe_control(**ours, itmax=(2**62, 50, 50)) == pickle.loads(pickle.dumps(in_r))
    assert (in_r.stopping, in_r.hc_use) == ("relative", "SVD")


def test_a_control_is_frozen_and_options_override_it(co2):
    control = m.moe_control(equal_pro=True, criterion="icl")
    with pytest.raises(dataclasses.FrozenInstanceError):
        control.tol = 1
    used = m.moe_clust(co2["CO2"], 2, control=control, equalPro=False).control
    assert used == m.moe_control(criterion="icl") and control.equal_pro


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(m.MoEControl)])
@pytest.mark.parametrize("value", ["nonsense", -70_000.5, float("nan"), [[]], object()])
def test_every_option_is_checked(name, value):
    with pytest.raises(ValueError, match=name):
        m.moe_clust([1.0, 2.0, 4.0], control=m.moe_control(**{name: value}))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"equal_prop": True}, TypeError, "Did you mean 'equal_pro'"),
        ({"modelname": "E"}, TypeError, "Did you mean 'model_names'"),
        ({"equalPro": True, "equal_pro": True}, TypeError, "twice"),
        ({"tau0": 0.1, "noise_args": {"tau0": 0.2}}, TypeError, "twice"),
        ({"control": {"tol": 1e-3}}, TypeError, "moe_control"),
        ({"init_z": "kmean"}, ValueError, "Did you mean 'kmeans'"),
        ({"init_z": "list"}, ValueError, "needs z_list"),
        ({"init_z": "quantile", "expert": "GNP"}, ValueError, "joint=False"),
        ({"tau0": 1}, ValueError, r"\[0, 1\)"),
        ({"tau0": [0.1, 0.2]}, m.DataError, "tau0 has 2 rows"),
        ({"noise_vol": 30}, ValueError, "no noise component"),
        ({"noise_meth": "convexhull"}, m.MoEWarning, "no effect"),
        ({"nstarts": 10}, m.MoEWarning, "no effect"),
        ({"G": 0}, ValueError, "needs tau0"),
        ({"G": 2.5}, ValueError, "whole number"),
        ({"G": "3"}, ValueError, "whole number"),
        ({"G": []}, ValueError, r"range\(1, 10\)"),
        ({"G": 28}, m.DataError, "at most 27"),
        ({"model_names": "VVV"}, ValueError, "For one response"),
    ],
)
def test_bad_arguments_are_explained(co2, options, error, message):
    with pytest.raises(error, match=message):
        m.moe_clust(co2["CO2"], network_data=co2, **options)


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_which_cells_are_fitted(co2, ais):
    with pytest.warns(m.DataWarning, match="Left out G = 28, 40"):
        assert m.moe_clust(co2["CO2"], np.array([40, 2, 2, 28])).BIC.index.tolist() == [2]
    assert m.moe_clust(co2["CO2"], tau0=0.1).BIC.index.tolist() == list(range(10))
    table = m.moe_clust(ais[BLOOD], [1, 2], ["VVV", "VII"]).BIC
    assert table.stack().dropna().index.tolist() == [(1, "EII"), (1, "EEE"), (2, "VII"), (2, "VVV")]


@pytest.mark.parametrize(
    ("G", "options", "gate"),
    [
        (3, {}, 2),
        (3, {"equal_pro": True}, 0),
        (3, {"equal_pro": True, "gating": "GNP"}, 4),
        (1, {"gating": "GNP"}, 0),
        (3, {"tau0": 0.1}, 3),
        (3, {"tau0": 0.1, "equal_pro": True}, 1),
        (1, {"tau0": 0.1, "equal_pro": True, "equal_noise": True}, 0),
        (1, {"tau0": 0.1, "gating": "GNP"}, 2),
        (1, {"tau0": 0.1, "gating": "GNP", "noise_gate": False}, 1),
        (3, {"tau0": 0.1, "gating": "GNP", "noise_gate": False}, 5),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the gate is separated")
@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_the_gates_parameters(co2, G, options, gate):
    fit = m.moe_clust(co2["CO2"], G, "E", network_data=co2, **options)
    assert fit.df == G + 1 + gate + ("tau0" in options)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_declaration_gives_the_default_the_help_and_rs_spelling(name):
    option = OPTIONS[name]
    assert getattr(m.moe_control(), name) == option.default
    assert f"\n{name} : " in m.moe_control.__doc__ and option.help.endswith(".")
    *group, word = (option.r or name).split("$")
    with pytest.raises(ValueError, match=name):
        m.moe_control(**({group[0]: {word: object()}} if group else {word: object()}))


def test_mypy_checks_the_options(tmp_path):
    (tmp_path / "calls.py").write_text(
        "from moeclust import moe_clust, moe_stepwise\n"
        "moe_clust([1.0], equal_pro=True, tol=(1e-5, 1e-8, 1e-8), noise_args={'tau0': 0.1})\n"
        "moe_stepwise([1.0], equal_pro='both', nstarts=3)\n"
        "moe_clust([1.0], equal_prop=True)\n"
        "moe_stepwise([1.0], nstarts='many')\n"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "calls.py"]
    report = subprocess.run(command, capture_output=True, text=True, cwd=ROOT).stdout
    assert re.findall(r"calls.py:(\d): error", report) == ["4", "5"]
