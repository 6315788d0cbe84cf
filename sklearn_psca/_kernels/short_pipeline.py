"""A short way through numba's compiler, for the little Python that kernels use.

It halves the time to compile. It has only the passes that kernels need, and a helper
is optimised inside its caller alone, not first by itself. That takes numba's private
API; where that fails, ``compile`` turns to the usual pipeline.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

_PASSES = (
    *("TranslateByteCode", "FixupArgs", "IRProcessing", "NopythonTypeInference"),
    *("PreLowerStripPhis", "IRLegalization", "AnnotateTypes", "NativeLowering"),
    "NoPythonBackend",
)
_helpers: dict[Callable[..., Any], dict[str, Any]] = {}  # with their options
_signatures: dict[tuple[Any, ...], Any] = {}


def _optimise(library: Any, has_vectors: bool) -> None:
    """Leave out numba's first round, which is for reference counts."""
    tuning = binding.create_pipeline_tuning_options(speed_level=2 + has_vectors)
    tuning.loop_vectorization = tuning.loop_interleaving = has_vectors
    tuning.loop_unrolling = has_vectors
    builder = binding.create_pass_builder(library._codegen._tm, tuning)
    builder.getModulePassManager().run(library._final_module, builder)


@contextmanager
def _remembering(context: Any) -> Iterator[None]:
    """Find each operator's signature once. Numba tries all of NumPy's every time."""
    resolve = context.resolve_function_type

    def remembered(function: Any, kinds: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return resolve(function, kinds, keywords)
        if (key := (function, *kinds)) not in _signatures:
            _signatures[key] = resolve(function, kinds, keywords)
        return _signatures[key]

    is_outermost = "resolve_function_type" not in vars(context)
    vars(context).setdefault("resolve_function_type", remembered)
    try:
        yield
    finally:
        if is_outermost:
            del context.resolve_function_type


class ShortPipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for name in _PASSES:
            manager.add_pass(
                getattr(untyped_passes, name, 0) or getattr(typed_passes, name)
            )
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Keep the function's modules, and its helpers', and link them for a kernel."""
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        library.own, library.borrowed, add = [], [], library.add_ir_module
        self.state.library, library.add_ir_module = library, library.own.append
        with _remembering(self.state.typingctx):
            result = super().compile_extra(function)
        if function in _helpers:
            for module in library.own:
                for each in module.functions:
                    if not (each.is_declaration or each.linkage):
                        each.linkage = "linkonce_odr"
            return result
        # The passes over the whole module repeat those over each function.
        layout = library._codegen._data_layout
        library._optimize_functions = lambda module: setattr(
            module, "data_layout", layout
        )
        library._optimize_final_module = partial(
            _optimise, library, bool(self.state.flags.fastmath)
        )
        # Only the C function is called, so the body need not be kept beside it.
        for module in library.own:
            for each in module.functions:
                if each.name == result.fndesc.mangled_name and not each.is_declaration:
                    each.linkage = "linkonce_odr"
        # A helper that comes before its callers would be dropped as unused.
        for module in [
            *library.own[::-1],
            *[*dict.fromkeys(library.borrowed[::-1])][::-1],
        ]:
            add(module)
        library.own = library.borrowed = []
        return result


@cache
def _compile_helper(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _helpers[function] | {"nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    return ShortPipeline(*contexts, None, kinds, None, flags, {}).compile_extra(
        function
    )


def register_helper(function: Callable[..., Any], options: dict[str, Any]) -> None:
    _helpers[function] = options

    def typer(*kinds: Any) -> Any:
        plain = tuple(map(types.unliteral, kinds))
        return _compile_helper(function, plain).signature if _helpers else None

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        helper = _compile_helper(function, signature.args)
        caller = context.active_code_library
        caller.borrowed += helper.library.own + helper.library.borrowed
        for library in helper.library._linking_libraries:
            caller.add_linking_library(library)
        return context.call_internal(builder, helper.fndesc, signature, values)


def forget_helpers() -> None:
    """Leave the helpers to numba's usual pipeline."""
    _helpers.clear()
