"""Compiles functions with Numba.

Kernels create no arrays: Python does, and passes them in.
"""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, wraps
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import set_option
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload

from onebit.solver.numerics.code_cache import checked, folder_for, is_sealed

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # With no array created, none needs its references counted.
    "_nrt": False,
    # What it takes to vectorize sums. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}

# LLVM's options while we compile, and as they usually are. The usual values multiply the code of
# each loop, and make ours no faster.
_LLVM_OPTIONS = {
    "unroll-runtime": ("false", "true"),
    "enable-epilogue-vectorization": ("false", "true"),
    "force-vector-interleave": ("2", "0"),
}


class _LinkOnly(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a caller, and is optimized there.

    Numba would optimize and assemble each function on its own, and again inside each of its
    callers, which more than doubles the time. It has no public way to skip that.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # Numba ends by storing a pointer in the assembled code, of which there is none.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _LinkOnly(target.codegen(), "inner"), *rest)


_INNER_OPTIONS = {**_OPTIONS, "pipeline_class": _InnerCompiler}

_kernels: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    """Always runs compiled, without the GIL. x / 0 does not raise, and no bounds are checked.

    Python must always pass it the same types: writable, contiguous arrays.
    """
    compiled = None

    @wraps(function)
    def call(*args: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _load(function, args)
        return compiled(*args)

    _kernels.append(function)
    compiled_as(function)(call)
    return cast(Function, call)


def inner_kernel(function: Function) -> Function:
    """Runs compiled when a kernel calls it, and as plain Python when Python does."""
    return compiled_as(function)(function)


def compiled_as(replacement: Callable[..., Any]) -> Callable[[Function], Function]:
    """Kernels that call the decorated function get `replacement`."""

    def register(function: Function) -> Function:
        overload(function, jit_options=_INNER_OPTIONS, strict=False)(lambda *args: replacement)
        return function

    return register


def is_compiled() -> bool:
    """Whether the cache holds every kernel that has been imported."""
    return all(is_sealed(folder_for(function)) for function in _kernels)


def _load(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """The machine code for these arguments, from the cache if it is there and undamaged."""
    folder = folder_for(function)
    with checked(folder) as is_there:
        # Numba reads this setting once, as it wraps the function, so the host keeps its own.
        setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or setting)
        try:
            compiled = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = setting
        with nullcontext() if is_there else _quick_compiler():
            compiled.compile(tuple(map(numba.typeof, args)))
    return compiled


@contextmanager
def _quick_compiler() -> Iterator[None]:
    """Saves a third of the time. The settings are the whole process's, so they are put back."""
    _say_compiling()
    was_collecting = gc.isenabled()
    gc.disable()
    for option, (ours, _) in _LLVM_OPTIONS.items():
        set_option("", f"--{option}={ours}")
    try:
        yield
    finally:
        for option, (_, usual) in _LLVM_OPTIONS.items():
            set_option("", f"--{option}={usual}")
        if was_collecting:
            gc.enable()


@cache
def _say_compiling() -> None:
    logging.getLogger("onebit.solver").warning(
        "Compiling the solver for this machine. It takes some seconds, and later runs skip it."
    )
