"""The text that decides what a user's function computes: its own, and that of what it uses from its file.

Comments and layout do not count. Code in other files is not followed.
"""

import ast
import functools
import inspect
import textwrap
import types
from typing import Any

_CONSTANTS = (bool, int, float, complex, str, bytes, type(None))


def text_of_name(source: str, name: str) -> list[str]:
    """The top-level statements of a file that define or change the name, and all those that they use in turn."""
    statements = ast.parse(source).body
    chosen: set[int] = set()
    seen, waiting = set(), [name]
    while waiting:
        if (wanted := waiting.pop()) in seen:
            continue
        seen.add(wanted)
        for index, statement in enumerate(statements):
            if wanted in _defined_by(statement):
                chosen.add(index)
                waiting += [node.id for node in ast.walk(statement) if isinstance(node, ast.Name)]
    return [ast.unparse(statements[index]) for index in sorted(chosen)]


def _defined_by(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names = set()
    for node in ast.walk(statement):
        if isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            names |= {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    return names


def text_of_function(function: Any, seen: frozenset[int] = frozenset()) -> list[Any]:
    """For a function that is passed in Python: its source, its defaults, and the functions and constants it reads."""
    if isinstance(function, functools.partial):
        arguments = [*function.args, *function.keywords, *function.keywords.values()]
        return [text_of_function(function.func), [_text_of_value(each, None, seen) for each in arguments]]
    function = inspect.unwrap(function)
    if not isinstance(function, types.FunctionType):
        owner = getattr(function, "__self__", function)
        method = getattr(function, "__func__", None) or type(function).__call__
        state = {name: _text_of_value(value, None, seen) for name, value in getattr(owner, "__dict__", {}).items()}
        return [text_of_function(method, seen) if isinstance(method, types.FunctionType) else repr(type(owner)), state]
    try:
        text: Any = ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda inside a longer statement
        text = _text_of_code(function.__code__)
    used = {name: function.__globals__[name] for name in _names_in(function.__code__) if name in function.__globals__}
    used |= inspect.getclosurevars(function).nonlocals
    used |= {"defaults": function.__defaults__, "keywords": tuple((function.__kwdefaults__ or {}).items())}
    seen |= {id(function)}
    return [text, {name: _text_of_value(value, function.__module__, seen) for name, value in used.items()}]


def _text_of_value(value: Any, module: str | None, seen: frozenset[int]) -> Any:
    """Lists and other things that change as a function runs do not count."""
    if isinstance(value, _CONSTANTS):
        return repr(value)
    if isinstance(value, tuple):
        return [_text_of_value(each, module, seen) for each in value]
    is_own = isinstance(value, types.FunctionType) and module in (None, value.__module__)
    return text_of_function(value, seen) if is_own and id(value) not in seen else None


def _names_in(code: types.CodeType) -> set[str]:
    inner = [_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    return set(code.co_names).union(*inner)


def _text_of_code(code: types.CodeType) -> list[Any]:
    constants = [_text_of_code(each) if isinstance(each, types.CodeType) else repr(each) for each in code.co_consts]
    return [code.co_code.hex(), code.co_names, constants]
