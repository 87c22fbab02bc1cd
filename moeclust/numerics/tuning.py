"""The uses of numba's private parts that make kernels quicker to compile and to run.

None is needed for a right answer. Where a release of numba lacks one, stock numba takes over.
"""

from typing import Any

from .backend import OBSTACLE, numba


def _from_the_start(signature: Any) -> Any:
    """That of an array's lookup or assignment, with an unsigned index.

    numba then spends nothing on counting from the end, so no kernel may use a negative index.
    """
    types, (array, index, *value) = numba.types, signature.args
    if not isinstance(array, types.Array):
        return signature
    if index == types.intp:
        index = types.uintp
    elif index in (types.UniTuple(types.intp, 2), types.UniTuple(types.intp, 3)):
        index = types.UniTuple(types.uintp, len(index))
    return signature.replace(args=(array, index, *value))


def _compact_pipeline() -> type:
    """numba's usual pipeline, with LLVM asked not to unroll and vectorise loops.

    The long loops use lanes already, and the rest are a few steps long. Unrolled, they are
    slower to run and much slower to compile.
    """
    from numba.core import compiler, compiler_machinery, lowering, typed_passes

    class CompactLower(lowering.Lower):
        def pre_lower(self) -> None:
            super().pre_lower()
            self.function.attributes.add("optsize")

        def lower_getitem(self, *args: Any) -> Any:
            return super().lower_getitem(*args[:-1], _from_the_start(args[-1]))

        def lower_setitem(self, *args: Any) -> Any:
            return super().lower_setitem(*args[:-1], _from_the_start(args[-1]))

    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class CompactLowering(typed_passes.NativeLowering):
        _name = "moeclust_compact_lowering"
        lowering_class = CompactLower

    class CompactCompiler(compiler.Compiler):
        def __init__(self, *args: Any, **keywords: Any) -> None:
            super().__init__(*args, **keywords)
            self._stock = compiler.Compiler(*args, **keywords)

        def define_pipelines(self) -> list[Any]:
            pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            swap = {typed_passes.NativeLowering: CompactLowering}
            pipeline.passes = [(swap.get(step, step), about) for step, about in pipeline.passes]
            pipeline.finalize()
            return [pipeline]

        def compile_extra(self, function: Any) -> Any:
            try:
                return super().compile_extra(function)
            except numba.TypingError:
                raise
            except Exception:  # a hook that is still there, but has changed
                return self._stock.compile_extra(function)

    return CompactCompiler


def _pipeline_option() -> dict[str, Any]:
    try:
        return {} if OBSTACLE else {"pipeline_class": _compact_pipeline()}
    except Exception:
        return {}


def offered(**options: Any) -> dict[str, Any]:
    """Those of some undocumented options that this numba knows."""
    try:
        known = numba.core.cpu.CPUTargetOptions
    except AttributeError:
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


# Reference counting costs more than the arithmetic of a small model.
NO_ALLOCATION = offered(_nrt=False)
OPTIONS = NO_ALLOCATION | offered(no_cfunc_wrapper=True) | _pipeline_option()
