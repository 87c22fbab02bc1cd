"""In a real kernel, each figure shows once."""

import nbformat
from nbclient import NotebookClient

SETUP = """
import matplotlib.pyplot as plt, moeclust as m
co2 = m.load_co2()
fit = m.moe_clust(co2["CO2"], 2, gating="GNP", expert="GNP", network_data=co2)
lasso = m.moe_clust(co2["CO2"], 1, expert="GNP", network_data=co2, penalty="lasso")
"""
FIGURES = {
    "fit.plot()": 1,
    "m.moe_gpairs(fit)": 1,
    "fit.plot();": 1,
    "figure = fit.plot()": 1,
    "figure": 1,
    "fit.plot(); plt.show()": 1,
    "display(fit.plot())": 1,
    "fit.plot('effect')": 1,
    "fit.plot('profile').figure": 1,
    "lasso.plot('path')": 1,
    "fit.plot('loglik'); fit.plot()": 2,
    "fit.expert.coef": 0,
}


def test_each_figure_shows_once(monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, [SETUP, *FIGURES])])
    cells = NotebookClient(notebook, timeout=600).execute().cells[1:]
    shown = {c.source: sum("image/png" in out.get("data", {}) for out in c.outputs) for c in cells}
    assert shown == FIGURES
    assert "<table" in cells[-1].outputs[0].data["text/html"]
