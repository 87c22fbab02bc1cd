"""Write ``api.md`` from the docstrings."""

import inspect
import re
from pathlib import Path

import moeclust
from moeclust.inference.lrt import BootstrapLRT
from moeclust.inference.margins import Margins
from moeclust.inference.table import Inference
from moeclust.results.comparison import MoESearch
from moeclust.results.distribution import Interval
from moeclust.results.networks import ExpertNetwork, GatingNetwork
from moeclust.results.parameters import FittedParameters, Variance
from moeclust.results.path import LassoPath
from moeclust.results.prediction import Prediction
from moeclust.results.reporting import Reportable
from moeclust.selection.combination import Combination
from moeclust.selection.diagnosis import Diagnosis
from moeclust.selection.stability import Stability
from moeclust.selection.validation import CrossValidation

FIRST = ["moe_clust", "moe_stepwise", "moe_compare", "moe_control"]
RESULTS = [
    moeclust.MoEClust,
    moeclust.MoECompare,
    Reportable,
    MoESearch,
    GatingNetwork,
    ExpertNetwork,
]
RESULTS += [FittedParameters, Variance, LassoPath, Prediction, Inference, BootstrapLRT]
RESULTS += [
    Interval,
    Margins,
    Combination,
    Diagnosis,
    CrossValidation,
    Stability,
    moeclust.MoEControl,
]


def call(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def markdown(thing):
    """A NumPy-style docstring: its lists of names become bullets, and its examples code."""
    text, *sections = re.split(r"\n+(\w+)\n-{4,}\n", inspect.getdoc(thing).replace("``", "`"))
    parts = [text]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body}\n```")
            continue
        bullets = []
        for entry in re.split(r"\n(?=\S)", body):
            head, *lines = (line.strip() for line in entry.splitlines())
            name, _, kind = head.partition(" : ")
            bullets.append(
                f"- `{name}`" + f" ({kind})" * bool(kind) + ": " * bool(lines) + " ".join(lines)
            )
        parts += [f"**{title}**", "\n".join(bullets)]
    return "\n\n".join(parts)


def page():
    public = {name: getattr(moeclust, name) for name in FIRST + moeclust.__all__}
    parts = [
        "# API reference",
        "Made from the docstrings by `python docs/make_api.py`.",
        "## Functions",
    ]
    for name, function in public.items():
        if inspect.isfunction(function):
            parts += [f"### {name}", f"`{call(name, function)}`", markdown(function)]
    parts.append("## Results")
    for result in RESULTS:
        parts += [f"### {result.__name__}", markdown(result)]
        own = {
            k: v
            for base in result.__mro__[1:2]
            if base.__name__[0] == "_"
            for k, v in vars(base).items()
        } | dict(vars(result))
        members = {name: member for name, member in own.items() if not name.startswith("_")}
        fields = [
            (name, member) for name, member in members.items() if isinstance(member, property)
        ]
        parts.append(
            "\n".join(f"- `{name}`: {' '.join(markdown(p).split())}" for name, p in fields)
        )
        for name, member in members.items():
            if inspect.isfunction(member):
                parts += [f"#### `{call(name, member)}`", markdown(member)]
    errors = [c for c in public.values() if inspect.isclass(c) and issubclass(c, Exception)]
    parts += [
        "## Errors and warnings",
        "\n".join(f"- `{c.__name__}`: {markdown(c)}" for c in errors),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
