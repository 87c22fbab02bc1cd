"""Frames that ``read_csv`` made of a file with another separator, or a title above its header."""

import re
from typing import Any

import pandas as pd

from ...errors import DataError

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_LOOKED_AT = 30  # rows


def _is_number(value: Any) -> bool:
    return re.fullmatch(r"\s*[-+]?[\d.,]*\d([eE][-+]?\d+)?\.?\s*", str(value)) is not None


def _cells(frame: pd.DataFrame) -> list[list[Any]]:
    """The first rows. Given too few names, pandas makes the leading fields an index."""
    top = frame.iloc[:_LOOKED_AT]
    rows = top.astype(object).to_numpy().tolist()
    if frame.shape[1] > 1 or isinstance(top.index, pd.RangeIndex) or any(top.index.names):
        return rows
    keys = (key if isinstance(key, tuple) else (key,) for key in top.index)
    return [[*key, *row] for key, row in zip(keys, rows, strict=True)]


def _separator(name: str, rows: list[list[Any]]) -> str | None:
    lines = [" ".join(cell for cell in row if isinstance(cell, str)) for row in rows]
    for separator, spelled in _SEPARATORS.items():
        fields = [line.split(None if separator == " " else separator) for line in lines]
        count = len(name.split(None if separator == " " else separator))
        alike = [f for f in fields if len(f) == count and any(map(_is_number, " ".join(f).split()))]
        if count > 1 and 2 * len(alike) > len(lines):
            return spelled
    return None


def _header_row(rows: list[list[Any]]) -> int | None:
    """The first of the rows that is all words, if numbers stand below one of them."""
    for k, row in enumerate(rows[:10]):
        present = [cell for cell in row if not pd.isna(cell)]
        if any(map(_is_number, present)):
            return None
        if present and len(present) >= len(row) - (len(row) > 2):
            below = zip(*rows[k + 1 :], strict=True)
            if any(2 * sum(map(_is_number, column)) > len(column) > 1 for column in below):
                return k
    return None


def check_reading(frame: pd.DataFrame, what: str) -> None:
    """Refuse a frame whose columns are not those of its file."""
    unnamed = sum(str(name).startswith("Unnamed: ") for name in frame.columns)
    lone = frame.shape[1] == 1
    if lone and frame.dtypes.iloc[0].kind in "iufb" and frame.index.dtype.kind != "O":
        return
    if not (lone or 2 * unnamed >= frame.shape[1] > 0):
        return
    name, rows = str(frame.columns[0]), _cells(frame)
    if lone and (separator := _separator(name, rows)):
        raise DataError(
            f"{what} has the one column {name!r}, which holds whole lines of a file. "
            f"Read it with sep={separator}, and with decimal=',' if it writes 1,5 for 1.5."
        )
    if (k := _header_row(rows)) is not None and len(rows[k]) > 1:
        raise DataError(
            f"The column names of {what} seem to be in its row {k}, below the title {name!r}. "
            "Read the file with skiprows= set to the number of lines above its header."
        )
