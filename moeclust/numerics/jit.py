"""The ways in which a function is compiled.

An ``entry`` is called from Python, releases the GIL and is cached on disk. A ``kernel`` is
called only from compiled code and is cached as part of the entries that use it. Neither can
allocate: reference counting is switched off, because it costs more than the arithmetic of a
small model. The caller passes every array in.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

F = TypeVar("F", bound=Callable[..., Any])


_INLINED: set[Callable[..., Any]] = set()


def _skip_machine_code(library: Any) -> None:
    """A kernel only ever runs as the copy inside an entry, so its own code need not be emitted."""
    optimise = library._optimize_final_module

    def optimise_then_hide() -> None:
        optimise()
        for_callers = library._final_module.clone()
        for module, linkage in (
            (for_callers, "linkonce_odr"),
            (library._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name != "internal":
                    function.linkage = linkage
        library._shared_module = for_callers

    library._optimize_final_module = optimise_then_hide


class _CompactLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        if self.func_ir.func_id.func in _INLINED:
            self.function.attributes.add("alwaysinline")
        if self.flags.no_cpython_wrapper:
            _skip_machine_code(self.library)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "moeclust_compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(compiler.Compiler):
    """numba's usual pipeline, with LLVM asked not to unroll and vectorise loops.

    The long loops use lanes already, and the rest are a few steps long. Unrolled, they are
    slower to run and much slower to compile.
    """

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swap = {typed_passes.NativeLowering: _CompactLowering}
        pipeline.passes = [(swap.get(step, step), about) for step, about in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


# "numpy" makes a division by zero give inf or NaN, which the collapse test then catches.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "pipeline_class": _CompactCompiler,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile a function for use by other compiled functions."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: F) -> F:
    """A kernel so short that calling it would cost more than running it."""
    _INLINED.add(function)
    return kernel(function)


def spliced(function: F) -> F:
    """A kernel that is compiled as part of its one caller.

    numba optimises each kernel anew with all that it calls. For one that calls a pass over the
    rows that takes half a second, so giving such a step a name would otherwise cost as much.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry(function: F) -> F:
    """Compile a function for use from Python, and keep the machine code on disk."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it may write to
        return numba.njit(nogil=True, **_OPTIONS)(function)
    # numba watches only the entry's own file, and would serve stale code after an edit to a
    # kernel in another.
    index = getattr(compiled._cache, "_cache_file", None)
    if index is not None:
        index._source_stamp = _source_digest()
    # Before reading its cache numba imports its whole library of implementations, which takes a
    # third of a short script's time. Code that never allocates links to none of them.
    if hasattr(compiled._cache, "_load_overload"):
        compiled._cache.load_overload = compiled._cache._load_overload
    return compiled


@cache
def _source_digest() -> str:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for layer in ("numerics", "gpcm", "em", "starts"):
        for path in sorted((package / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
