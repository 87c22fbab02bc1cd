"""Where a released module lies now. A pickle names the module of each class and function."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "moeclust.blocks": "moeclust.api.em_steps",
    "moeclust.bootstrap": "moeclust.api.bootstrap",
    "moeclust.bootstrap_lrt": "moeclust.api.bootstrap_lrt",
    "moeclust.clust": "moeclust.api.clust",
    "moeclust.compare": "moeclust.api.compare",
    "moeclust.datasets": "moeclust.api.datasets",
    "moeclust.diagnostics": "moeclust.api.measures",
    "moeclust.plotting.fitting": "moeclust.plotting.scores",
    "moeclust.plotting.regression": "moeclust.plotting.experts",
    "moeclust.results.display": "moeclust.results.text.display",
    "moeclust.results.distribution": "moeclust.results.new_rows.distribution",
    "moeclust.results.networks": "moeclust.results.views.networks",
    "moeclust.results.parameters": "moeclust.results.views.parameters",
    "moeclust.results.path": "moeclust.results.views.path",
    "moeclust.results.prediction": "moeclust.results.new_rows.prediction",
    "moeclust.results.regressions": "moeclust.results.views.regressions",
    "moeclust.results.storage": "moeclust.results.saving.pickles",
    "moeclust.results.lrt": "moeclust.inference.lrt",
    "moeclust.start_blocks": "moeclust.api.start_steps",
    "moeclust.stepwise": "moeclust.api.stepwise",
}


class _Forwarder:
    """Imports an old path as a module that holds the new one's names."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(importlib.import_module(MOVED[module.__name__]))
        vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})


def keep_old_paths() -> None:
    """Make the old paths importable. Nothing is loaded until one is asked for."""
    sys.meta_path.append(_Forwarder())
