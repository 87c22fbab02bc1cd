"""The file itself: its version, its checksum, and writing it whole or not at all."""

import hashlib
import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from ...errors import DataError
from ...spec.kinds import Kind
from ..fitted.estimate import Estimate
from .document import plain_fit, read_fit
from .kinds import plain_kind
from .values import Damage, Field

FORMAT, VERSION = "moeclust", 5
MOST_BYTES = 256 * 2**20  # reading takes several times as much memory


def _text(content: Any, **layout: Any) -> str:
    return json.dumps(content, allow_nan=False, separators=(",", ":"), **layout)


def checksum(content: Any, sort_keys: bool = True) -> str:
    """Of the values, so that other spacing, line ends or order of keys do not change it."""
    return hashlib.sha256(_text(content, sort_keys=sort_keys).encode()).hexdigest()


def as_bytes(e: Estimate, data: bool, remarks: str) -> bytes:
    """A line for each part."""
    fit = plain_fit(e, data, remarks)
    head = _text({"format": FORMAT, "version": VERSION, "sha256": checksum(fit)})[:-1]
    parts = ",\n".join(f"{_text(name)}:{_text(fit[name], sort_keys=True)}" for name in sorted(fit))
    return f'{head},"fit":{{\n{parts}\n}}}}\n'.encode()


def _parsed(content: bytes, name: str) -> Any:
    if content.startswith(b"\x80"):
        raise DataError(f"{name} is a pickle. If you trust it, open it with pickle.load.")
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name} is damaged, or is not JSON: {error!s:.200}.") from None


def _from_version_1(fit: dict[str, Any]) -> dict[str, Any]:
    """It had one column of ids at most, and knew neither the dropped rows nor the undetermined."""
    column, rows, summary = fit["group_column"], fit["rows"], fit["digest"]
    return fit | {
        "group_columns": [] if column is None else [column],
        "digest": summary and summary | {"undetermined": [[], []]},
        **{network: fit[network] | {"baselines": {}} for network in ("gating", "expert")},
        "rows": rows and rows | {"given": None},
    }


def _from_version_2(fit: dict[str, Any]) -> dict[str, Any]:
    """All its responses were continuous, and of the family in its options."""
    kinds, summary = [plain_kind(Kind())] * len(fit["responses"]), fit["digest"]
    return fit | {
        "kinds": kinds,
        "offset": None,
        "digest": summary and summary | {"limit_count": 0},
    }


def _from_version_3(fit: dict[str, Any]) -> dict[str, Any]:
    """It had no random effects."""
    return fit | {"random": None, "rows": fit["rows"] and fit["rows"] | {"group_ids": None}}


def _from_version_4(fit: dict[str, Any]) -> dict[str, Any]:
    """It had no transform."""
    return fit | {"transform": None}


_MIGRATIONS = _from_version_1, _from_version_2, _from_version_3, _from_version_4


def from_bytes(content: bytes, name: str = "This fit") -> Estimate:
    """Whatever is wrong with them is a ``DataError``."""
    document = _parsed(content, name)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{name} is JSON, but not a fit that moeclust saved.")
    file = Field(document)
    try:
        if (version := file["version"].whole(1)) > VERSION:
            raise DataError(
                f"{name} was saved in version {version} of the format by a newer moeclust, and "
                f"this one reads up to version {VERSION}. Upgrade moeclust to open it."
            )
        # Version 1 took the keys in the order of the file.
        sums = (checksum(document.get("fit"), sort_keys) for sort_keys in (True, False))
        intact = file["sha256"].text() in sums
    except (Damage, ValueError, RecursionError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"{name} is damaged: {error!s:.200}.") from None
    if not intact:
        raise DataError(f"{name} is damaged, or was edited: its checksum does not match.")
    try:
        fit = document["fit"]
        for migrate in _MIGRATIONS[version - 1 :]:
            fit = migrate(fit)
        return read_fit(Field(fit, "fit"))
    except Exception as error:  # NumPy and pandas have their own objections to odd values
        raise DataError(f"{name} is damaged: {str(error)[:300].rstrip('.')}.") from None


def _too_large(name: str, size: int) -> str:
    return (
        f"{name} has {size / 2**20:,.0f} MB, and a saved fit has at most {MOST_BYTES / 2**20:.0f}."
    )


def load(path: str | os.PathLike[str]) -> Estimate:
    """See ``moe_load``."""
    name = repr(os.fspath(path))
    with Path(path).expanduser().open("rb") as file:
        if (size := os.fstat(file.fileno()).st_size) > MOST_BYTES:
            raise DataError(_too_large(name, size))
        if len(content := file.read(size + 1 if size else MOST_BYTES + 1)) > MOST_BYTES:  # a pipe
            raise DataError(_too_large(name, len(content)))
    return from_bytes(content, name)


def save(e: Estimate, path: str | os.PathLike[str], data: bool, remarks: str) -> None:
    """See ``MoEClust.save``."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to save the fit in.")
    if target.exists() and not target.is_file():
        raise OSError(f"{os.fspath(path)!r} is not a file. Give the name of one, such as fit.json.")
    if len(content := as_bytes(e, data, remarks)) > MOST_BYTES:
        remedy = " Save it with data=False, or pickle it."
        raise DataError(_too_large("With its rows, this fit", len(content)) + remedy)
    draft = target.with_name(f".moeclust-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
