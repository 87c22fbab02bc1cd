"""One content, shown as text in a terminal and as HTML in a notebook."""

import html
from typing import Any, TypeAlias

import pandas as pd

Block: TypeAlias = str | pd.DataFrame


def _number(value: float) -> str:
    if value and not 1e-3 <= abs(value) < 1e7:
        return f"{value:.3e}"
    if abs(value) >= 100:
        return f"{value:.2f}"
    return f"{value:.4f}" if abs(value) < 1 else f"{value:.3f}"


def p_value_text(value: float) -> str:
    return "NaN" if pd.isna(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


def _in_notebook(content: str) -> str:
    """The classes stop a notebook from reading a "$" in a name as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


class Result:
    """Base of all results: read-only, and displayed from ``_blocks``."""

    def __init__(self, **contents: Any) -> None:
        self.__dict__.update(contents)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} is read-only, so {name!r} cannot be set.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        parts = [
            block if isinstance(block, str) else block.to_string(**_layout(block)) + "\n"
            for block in self._blocks()
        ]
        return "\n".join(parts).rstrip()

    def _repr_html_(self) -> str:
        parts = [
            f'<div style="white-space: pre-wrap">{html.escape(block)}</div>'
            if isinstance(block, str)
            else block.to_html(escape=True, border=0, **_layout(block))
            for block in self._blocks()
        ]
        return _in_notebook("".join(parts))


def _layout(table: pd.DataFrame) -> dict[str, Any]:
    unlabelled = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    tests = "p_value" in table and {"std_error", "lrts", "statistic"} & {*table.columns}
    formatters = {"p_value": p_value_text} if tests else None
    return {"float_format": _number, "index": not unlabelled, "formatters": formatters}


class ByCluster(dict[str, pd.DataFrame]):
    """A dict of like frames, one for each cluster, that prints as one table."""

    def _joined(self) -> pd.DataFrame:
        return pd.concat(self) if self else pd.DataFrame()

    def _printed(self, method: str) -> str:
        with pd.option_context("display.float_format", _number):
            return getattr(self._joined(), method)()

    def __repr__(self) -> str:
        return self._printed("__repr__") if self else "{}"

    def _repr_html_(self) -> str:
        text = f"<pre>{html.escape(repr(self))}</pre>"  # for when pandas' HTML tables are off
        return _in_notebook(self._printed("_repr_html_") or text)


class Report(Result):
    """Text and tables, such as a summary."""

    _content: list[Block]

    def __init__(self, blocks: list[Block]) -> None:
        super().__init__(_content=blocks)

    def _blocks(self) -> list[Block]:
        return self._content
