"""Every plot, on awkward fits; and text that fits."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pictures import assert_text_fits, boxes_of_text
from support import BLOOD, alternating, co2_winner, final_model, ignoring, simulated

import moeclust as m

AIS, CO2 = m.load_ais(), m.load_co2()
WIDE = {"gating": "SSF + Ht + Wt + sex", "expert": "sport + BMI + Bfat + LBM", "network_data": AIS}
AWKWARD = {
    "G = 0": lambda: m.moe_clust(AIS[["Hc", "Fe"]], 0, expert="BMI", network_data=AIS, tau0=0.1),
    "undefined on the grid": lambda: m.moe_clust(
        AIS["Hc"], 1, expert="log(Wt - LBM)", network_data=AIS
    ),
    "number and factor": lambda: m.moe_clust(
        AIS["Hc"], 1, expert="factor(k - 1) + k:Ht", network_data=AIS.assign(k=AIS.index % 3)
    ),
    "G = 1": lambda: m.moe_clust(AIS[["Hc", "Fe"]], 1, expert="log(BMI)", network_data=AIS),
    "one response": lambda: m.moe_clust(CO2["CO2"], 2, algo="CEM", expert="GNP", network_data=CO2),
    "no covariates": lambda: m.moe_clust(AIS[["Hc", "Fe"]], 12, "EII"),
    "empty class": lambda: m.moe_clust(CO2["CO2"], 2, "E", z_list=[np.tile([0.7, 0.3], (28, 1))]),
    "ten levels": lambda: m.moe_clust(
        AIS[["Hc", "Fe"]], 2, "EEI", "sex", "sport", network_data=AIS
    ),
}
PLOTS = [
    ("gpairs", {"scatter_type": ("ci", "ci2")}),
    ("gpairs", {"response_type": "density", "conditional": ("violin", "barcode")}),
    ("gpairs", {"response_type": "uncertainty", "submat": "upper", "add_ellipses": "both"}),
    *(
        (what, {})
        for what in ("gating", "criterion", "loglik", "similarity", "uncertainty", "density")
    ),
    ("expert", {"ci": True, "uncertainty": True}),
    ("profile", {}),
    ("effect", {}),
]


@cache
def awkward(name):
    with ignoring(m.ConvergenceWarning):
        return AWKWARD[name]()


@pytest.mark.parametrize(("name", "plot"), alternating(AWKWARD, PLOTS))
@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_every_plot_runs_or_says_why_not(name, plot):
    fit, (what, options) = awkward(name), plot
    lacks = {
        "expert": fit.expert.formula == "~1",
        "effect": fit.gating.formula == "~1",
        "profile": not fit.G,
    }
    if lacks.get(what):
        with pytest.raises(ValueError, match="no expert covariates|has none|beside the noise"):
            fit.plot(what, **options)
    else:
        assert_text_fits(fit.plot(what, **options).figure)


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_the_empty_class_is_empty():
    assert set(awkward("empty class").classification) == {1}


@pytest.mark.parametrize("submat", ["all", "lower", "diagonal"])
def test_text_fits_for_nine_variables(submat):
    figure = m.moe_gpairs(final_model(), submat=submat)
    assert len(figure.axes) == {"all": 81, "lower": 45, "diagonal": 9}[submat]
    assert_text_fits(figure)
    texts = [text for text, _ in boxes_of_text(figure)]
    assert {"gating", "expert", "Noise", "Cluster 2"} <= set(texts)


def test_text_fits_for_fourteen_variables_and_for_labelled_points():
    with ignoring(m.ConvergenceWarning):
        figure = m.moe_gpairs(m.moe_clust(AIS[BLOOD], 3, "EEI", **WIDE))
    assert len(figure.axes) == 196
    assert_text_fits(figure)
    assert_text_fits(
        m.moe_plot_expert(co2_winner(), labels=CO2["country"], uncertainty=True).figure
    )
    assert_text_fits(m.moe_stepwise(AIS[BLOOD], AIS, noise=True).plot().figure)


def test_names_are_plain_text_and_nothing_global_changes(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    y, x = simulated(p=2)
    bad, before = r"$\frac{ a very long name of a column, in US$", dict(plt.rcParams)
    y = y.set_axis([bad, "_y"], axis=1) + [1e8, 0]
    x = x.assign(f=x["f"].cat.rename_categories({"a": r"$\x$"})).rename(columns={"x": r"$\y$"})
    fit = m.moe_clust(y, 2, "EEI", "f", ".", network_data=x)
    assert_text_fits(m.moe_gpairs(fit))
    for ax in (
        fit.plot("expert"),
        fit.plot("density", covariate="f"),
        m.moe_plot_gate(fit, bad),
        m.moe_stepwise(y, x).plot(),
    ):
        ax.figure.draw_without_rendering()  # mathtext would fail to parse these
    assert dict(plt.rcParams) == before


def test_each_cluster_looks_the_same_everywhere_and_jitter_repeats():
    fit = awkward("no covariates")
    legends = (
        m.moe_gpairs(fit).legends[0],
        fit.plot("uncertainty").get_legend(),
        fit.plot("gating").get_legend(),
    )
    looks = [
        [(h.get_color(), h.get_marker()) for h in legend.legend_handles[:12]] for legend in legends
    ]
    assert looks[0] == looks[1] == looks[2]
    assert len({c for c, _ in looks[0]}) == len({marker for _, marker in looks[0]}) == 12
    first, second = (
        m.moe_gpairs(fit, variables="Hc").axes[1].collections[0].get_offsets() for _ in "12"
    )
    assert (first == second).all()
    noise = m.moe_gpairs(final_model(), variables="Hc", colors=["r", "g"]).legends[0].legend_handles
    assert noise[0].get_color() == (1, 0, 0) and noise[2].get_marker() == "x"


def test_a_target_figure_or_axes_is_used():
    figure = plt.figure(figsize=(10, 5))
    left, right = figure.subfigures(1, 2)
    assert m.moe_gpairs(co2_winner(), fig=left) is left
    assert m.moe_plot_loglik(co2_winner(), ax=(ax := right.subplots())) is ax
    assert plt.get_fignums() == [figure.number]
    assert m.moe_gpairs(co2_winner(), figsize=(5, 6)).get_size_inches().tolist() == [5, 6]
    with pytest.raises(ValueError, match="Did you mean 'GNP'"):
        m.moe_gpairs(co2_winner(), variables=["GDP"])


def test_many_rows_are_thinned_and_the_figure_says_so():
    y, x = simulated(100_000, 2, outliers=3000)
    fit = m.moe_clust(y, 2, "VVV", "w", "x + f", network_data=x, tau0=0.1)
    for what in ("gpairs", "gating", "similarity", "uncertainty", "expert", "density"):
        picture = fit.plot(what, **({"effect": False} if what == "gating" else {}))
        texts = " ".join(text for text, _ in boxes_of_text(picture.figure))
        assert "of 100,000 rows drawn" in texts
