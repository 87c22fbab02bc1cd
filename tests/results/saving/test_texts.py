"""The text that a loaded fit shows can be fitted again without running the file's code."""

import json
import os

import numpy as np
import pytest
from growth import grow, people
from support import simulated

import moeclust as m
from moeclust.results.saving import files

MARK = "os.environ.setdefault('MOECLUST_RAN', '1')"
HOSTILE = [
    f"I(x * len({MARK}))",
    "I(x * len(__import__('os').environ.setdefault('MOECLUST_RAN', '1')))",
    f"I(x + (c('for f in') == f\"{{{MARK}}}\"))",
    f"I(x + (c('''a' ''' + {MARK} + ''' 'b''') == 1))",
    f"I(x #'\n + len({MARK}) #'\n)",
    "C(f, mark)",
    "C(contrast=mark, data=f)",
    "I(x + `mark`())",
    "I(x + (mark)())",
    "I(x + ((log := mark) == 1) + log())",
    "I(x + [mark][0]())",
]


def mark():
    os.environ["MOECLUST_RAN"] = "1"
    return 0


def reopened(tmp_path, fit, edit=lambda fit: None, **layout):
    fit.save(path := tmp_path / "fit.json", data=True)
    document = json.loads(path.read_text())
    edit(document["fit"])
    path.write_text(json.dumps(document | {"sha256": files.checksum(document["fit"])}, **layout))
    return m.moe_load(path)


@pytest.mark.parametrize("text", HOSTILE)
@pytest.mark.parametrize("road", ["shared", "gating", "expert", "spelling"])
def test_hostile_text_gives_way_to_that_of_the_terms(tmp_path, monkeypatch, road, text):
    monkeypatch.delenv("MOECLUST_RAN", raising=False)
    y, x = simulated(p=1)
    fit = m.moe_clust(y, 2, "E", "~ w", "~ x", network_data=x, shared="~ f")

    def edit(content):
        if road == "shared":
            content["options"]["shared"] = text
        elif road == "spelling":
            content["expert"]["spelling"] = dict.fromkeys(content["expert"]["spelling"], text)
        else:
            content[road]["formula"] = text

    model = reopened(tmp_path, fit, edit)
    networks = model.gating.formula, model.expert.formula
    again = m.moe_clust(y, 2, "E", *networks, model.control, x)
    assert again.llf == fit.llf and model.glance()["shared"].item() == "~f"
    assert "MOECLUST_RAN" not in os.environ


@pytest.mark.parametrize("text", HOSTILE)
def test_so_does_a_hostile_random_formula(tmp_path, monkeypatch, text):
    monkeypatch.delenv("MOECLUST_RAN", raising=False)
    fit = grow(frame := people(20), 1)

    def edit(content):
        content["options"]["random"] = content["random"]["formula"] = text

    control = reopened(tmp_path, fit, edit).control
    assert (
        m.moe_clust(frame["y"], 1, expert="t", control=control, network_data=frame).llf == fit.llf
    )
    assert "MOECLUST_RAN" not in os.environ


def test_a_column_whose_name_has_a_quote_cannot_turn_a_string_into_code(tmp_path):
    y, x = simulated(p=1)
    x = x.rename(columns={"x": 'a + "', "w": 'b + "'})
    fit = m.moe_clust(y, 1, expert='`a + "` + `b + "`', network_data=x)
    text = 'a + " + I(mark()) + b + "'
    model = reopened(tmp_path, fit, lambda content: content["expert"].update(formula=text))
    assert model.expert.formula == '~`a + "` + `b + "`'


@pytest.mark.parametrize(
    "text",
    [
        "~x*f + np.log(abs(w) + 1) - 1",
        "~frame$x + frame['w'] + Q('f')",
        "~C(f, Treatment(reference='b')) + I(x^2 > 1) + I(f %in% c('a')):w",
        "~ns(x, df=degree) + as.numeric(f)",
    ],
)
def test_a_harmless_text_is_kept_as_written(tmp_path, text):
    y, frame = simulated(p=1)
    degree = 2  # noqa: F841 - a formula names it
    fit = m.moe_clust(y, 1, expert=text, network_data=frame)
    assert reopened(tmp_path, fit).expert.formula == text


def test_a_contrast_of_the_callers_is_written_out(tmp_path):
    y, x = simulated(p=1)
    steps = np.array([[0.0], [1.0], [3.0]])  # noqa: F841 - the formula names it
    fit = m.moe_clust(y, 1, expert="C(f, steps)", network_data=x)
    text = reopened(tmp_path, fit).expert.formula
    assert text == "~C(f, [[0.0], [1.0], [3.0]])"
    assert m.moe_clust(y, 1, expert=text, network_data=x).llf == fit.llf


@pytest.mark.parametrize("data", [False, True])
def test_the_order_of_keys_is_no_damage(tmp_path, data):
    y, x = simulated()
    fit = m.moe_clust(y, 2, "EEE", "~ w", "~ x * f", network_data=x, tau0=0.1)
    fit.save(path := tmp_path / "fit.json", data=data)
    for order in (sorted, reversed):
        content = json.loads(path.read_text(), object_pairs_hook=lambda p, f=order: dict(f(p)))
        path.write_text(json.dumps(content))
        assert str(m.moe_load(path).summary(parameters=True)) == str(fit.summary(parameters=True))
