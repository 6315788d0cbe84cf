"""From numba's LLVM code to object code, and from that to a function's address.

An object needs nothing of Python or numba, so it runs under any version of either. It
calls only the C library and ``native``, but for the one that runs on numba's threads.
"""

import ctypes
import re
from typing import Any

from llvmlite import binding

_ENTRY = "kernel"
# Through these functions numba would report an exception.
_REPORTING = re.compile(
    r"^declare .*?(\S+) @(_?Py\w+|numba_(?!parallel)\w+|NRT_\w+)(\(.*\)).*$",
    re.MULTILINE,
)
_engines: list[Any] = []  # which own the code


@ctypes.CFUNCTYPE(None)
def _report() -> None:
    raise RuntimeError("A kernel of sklearn_psca has failed, as by a bad index.")


binding.initialize_native_target()
binding.initialize_native_asmprinter()
binding.add_symbol("sklearn_psca_report", ctypes.cast(_report, ctypes.c_void_p).value)


def _stand_in(declaration: re.Match) -> str:
    result, name, arguments = declaration.groups()
    call = (
        "call void @sklearn_psca_report()\n" if name == "PyErr_WriteUnraisable" else ""
    )
    value = "void" if result == "void" else f"{result} zeroinitializer"
    return f"define internal {result} @{name}{arguments} {{\n{call}ret {value}\n}}"


def _target_machine(level: str) -> Any:
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(
        cpu=level,
        # Whole vectors of AVX-512, which the kernels' long loops gain from.
        features="-prefer-256-bit" if level == "x86-64-v4" else "",
        opt=3,
        reloc="static" if target.name.startswith("x86") else "default",
        jit=True,
    )


def object_code(source: str, entry: str, level: str, has_vectors: bool) -> bytes:
    """Optimise LLVM code for a level of processor, and keep one function of it."""
    source = _REPORTING.sub(_stand_in, source)
    module = binding.parse_assembly(source + "\ndeclare void @sklearn_psca_report()")
    for each in (*module.functions, *module.global_variables):
        if each.name == entry:
            each.name = _ENTRY
        elif not (each.is_declaration or each.name.startswith("llvm.")):
            each.linkage = "internal"
    machine = _target_machine(level)
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.loop_interleaving = has_vectors
    tuning.loop_unrolling = has_vectors
    builder = binding.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


def load(code: bytes) -> int:
    """Return the address of an object's function, which stays for good."""
    machine = _target_machine("generic")
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    _engines.append(engine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(_ENTRY)
