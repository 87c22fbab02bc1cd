"""Plain text that fits: measured, wrapped between words, and cut only as a last resort."""

import re
from functools import lru_cache
from typing import Any

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a "$" in a name is a "$"
# A line may end after a space or a mark that joins words, or between the words of camelCase.
_BREAKS = re.compile(r"(?<=[\s_/:+-])(?=\S)|(?<=[a-z]\.)(?=[A-Za-z])|(?<=[a-z]{2})(?=[A-Z][a-z])")


@lru_cache(maxsize=4096)
def _unit_width(line: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(line, font, False)[0] / 10


def text_width(text: str, size: float) -> float:
    """The width of plain text, in points."""
    font = FontProperties(size=10)
    return max(_unit_width(line, font) for line in text.split("\n")) * size * 1.04


def line_count(text: str) -> int:
    """How many lines."""
    return 1 + text.count("\n")


def shortened(text: str, size: float, width: float) -> str:
    """Text cut in the middle, if need be, to fit a width."""
    keep = min(len(text), 200)
    result = text
    while keep > 2 and text_width(result, size) > width:
        keep -= 1
        result = text[: (keep + 1) // 2] + "…" + text[len(text) - keep // 2 :]
    return result


def _lines(text: str, size: float, width: float) -> list[str]:
    lines = [""]
    for word in _BREAKS.split(text.replace("\n", " ")):
        if lines[-1] and text_width((lines[-1] + word).rstrip(), size) > width:
            lines.append("")
        lines[-1] += word
    return lines


def fits(text: str, size: float, width: float, most: int) -> bool:
    """Whether text goes whole on at most so many lines."""
    lines = _lines(text, size, width)
    return len(lines) <= most and all(text_width(t.rstrip(), size) <= width for t in lines)


def wrapped(text: str, size: float, width: float, most: int) -> str:
    """Text on at most so many lines."""
    lines = _lines(text, size, width)
    lines[most - 1 :] = ["".join(lines[most - 1 :])] if len(lines) >= most else []
    return "\n".join(shortened(line.rstrip(), size, width) for line in lines)


def in_legend(text: str, width: float = 130) -> str:
    """A legend would read "$" as mathematics, and hide a label that begins with "_"."""
    label = wrapped(text, 9, width, 2).replace("$", r"\$")
    return " " * label.startswith("_") + label
