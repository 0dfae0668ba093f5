"""How kernels are compiled and cached.

Kernels run without Numba's runtime, so they cannot allocate and count no references. Each is compiled once and
called through a symbol: left to itself, Numba compiles a function again inside every caller, which takes minutes.
"""

import dis
import logging
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast, get_type_hints

import llvmlite.binding
import numba
from numba import types
from numba.core import cgutils, event
from numba.core.typing.templates import infer_global, make_concrete_template
from numba.extending import lower_builtin

from dcoxsim.compiler.cache import cache_on_disk
from dcoxsim.compiler.digest import source_digest
from dcoxsim.compiler.pipeline import Pipeline
from dcoxsim.compiler.records import numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": Pipeline}
_LOAD_GLOBAL = dis.opmap["LOAD_GLOBAL"]
_lock = threading.Lock()


def inlined(function: Function) -> Function:
    """Compile a short function into its callers. Python must not call it."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function for the types in its annotations, on first use, and keep its machine code on disk."""
    return cast(Function, _Kernel(function))


def by_address(prototype: Function) -> Function:
    """Declare a call to whichever kernel has the address in the first argument, and takes the other arguments."""
    return cast(Function, _Indirect(prototype))


def address_of(function: Any) -> int:
    """Load a kernel, for a call `by_address`. The address holds in this process only."""
    load(function)
    return int(function.address)


def load(function: Any) -> None:
    """Compile a kernel and those it calls, or load them from disk."""
    with _lock, event.install_listener("numba:compile", _NOTICE):
        _load_callees_first(function)


def _load_callees_first(function: Any) -> None:
    """A kernel cannot be linked until its callees have symbols."""
    if getattr(function, "loaded", False):
        return
    for callee in _named_by(function.py_func):
        if hasattr(callee, "py_func"):
            _load_callees_first(callee)
    if isinstance(function, _Kernel):
        function.compile()
    function.loaded = True


def _named_by(function: Any) -> Iterator[Any]:
    """The globals that a function loads, also as `module.name`. `dis.get_instructions` would slow every start."""
    names, code = function.__code__.co_names, function.__code__.co_code
    assert len(names) <= 128  # then each index fits in its own instruction
    for operation, argument in zip(code[::2], code[1::2], strict=True):
        if operation == _LOAD_GLOBAL:
            named = function.__globals__.get(names[argument >> 1])
            yield from map(vars(named).get, names) if isinstance(named, ModuleType) else [named]


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        *arguments, result = map(numba_type, get_type_hints(function, include_extras=True).values())
        self.py_func, self.loaded = function, False
        self.signature = result(*arguments)
        self.symbol = f"{function.__module__}.{function.__name__}"
        self.digest = source_digest(Path(function.__code__.co_filename))  # now, as the file may be replaced later
        infer_global(self, types.Function(make_concrete_template(self.symbol, self, [self.signature])))
        lower_builtin(self, *arguments)(lambda *site: self._emit_call(*site))

    def __call__(self, *arguments: Any) -> Any:
        if not self.loaded:
            load(self)
        return self.dispatcher(*arguments)

    def compile(self) -> None:
        self.dispatcher = numba.njit(nogil=True, **_OPTIONS)(self.py_func)
        cache_on_disk(self.dispatcher, self.py_func, self.digest)
        try:
            self.dispatcher.compile(self.signature)
        except OSError:  # the cache folder could not be made; the code is in memory all the same
            if not self.dispatcher.overloads:
                raise
        self.dispatcher.disable_compile()
        compiled = self.dispatcher.overloads[self.signature.args]
        self.address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        llvmlite.binding.add_symbol(self.symbol, self.address)

    def _emit_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, result = context.call_conv, signature.return_type
        prototype = convention.get_function_type(result, signature.args)
        callee = cgutils.get_or_insert_function(builder.module, prototype, self.symbol)
        return convention.call_function(builder, callee, result, signature.args, values)[1]


class _Indirect:
    def __init__(self, prototype: Callable[..., Any]) -> None:
        *arguments, result = map(numba_type, get_type_hints(prototype, include_extras=True).values())
        infer_global(self, types.Function(make_concrete_template(prototype.__name__, self, [result(*arguments)])))
        lower_builtin(self, *arguments)(lambda *site: self._emit_call(*site))

    def _emit_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, result, arguments = context.call_conv, signature.return_type, signature.args[1:]
        callee = builder.inttoptr(values[0], convention.get_function_type(result, arguments).as_pointer())
        return convention.call_function(builder, callee, result, arguments, values[1:])[1]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause. Numba raises no event when it loads from its cache."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given:
            self.given = True
            logging.getLogger("dcoxsim.progress").warning(
                "Compiling for this machine. Each kind of job needs this once, for up to half a minute."
            )

    def on_end(self, compilation: Any) -> None:
        pass


_NOTICE = _CompileNotice()
