"""The examples, the vignettes, the docs and the package's shape."""

import doctest
import inspect
import re
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import moeclust

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FUNCTIONS = [name for name in moeclust.__all__ if inspect.isfunction(getattr(moeclust, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_docstring_examples(name):
    scope = {public: getattr(moeclust, public) for public in moeclust.__all__} | {
        "np": np,
        "pd": pd,
    }
    text = inspect.getdoc(getattr(moeclust, name))
    examples = doctest.DocTestParser().get_doctest(text, scope, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(
        examples
    )
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    exec(code, {"__name__": "example"})
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]


def test_the_api_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs/make_api.py"))["page"]()
    assert page == (ROOT / "docs/api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "expected"),
    [("quickstart", "-3989.83"), ("co2", "-155.20"), ("ais", "-3988.70"), ("lesson", "-163.16")],
)
def test_vignettes_run_and_their_renderings_are_current(name, expected, tmp_path):
    runpy.run_path(str(ROOT / "vignettes/render.py"))["render"](name, tmp_path)
    fresh, kept = ((f / f"{name}.md").read_text() for f in (tmp_path, ROOT / "vignettes/rendered"))
    outputs = r"```text\n.*?```"
    assert expected in "".join(re.findall(outputs, fresh, re.DOTALL))
    assert re.sub(outputs, "", fresh, flags=re.DOTALL) == re.sub(outputs, "", kept, flags=re.DOTALL)


def test_importing_and_fitting_load_neither_matplotlib_nor_statsmodels():
    script = """
import sys, moeclust
co2 = moeclust.load_co2()
print(moeclust.moe_clust(co2["CO2"], 2, gating="GNP", expert="GNP", network_data=co2).summary())
sys.exit(bool({"matplotlib", "statsmodels"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
