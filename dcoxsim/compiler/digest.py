"""The digest under which a kernel's machine code is cached.

Numba looks only at a function's own file, but a kernel also holds code and constants from the files that it imports.
"""

import functools
import hashlib
import re
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"(?m)^from dcoxsim\.([\w.]+) import (\([^)]*\)|.*)")


@functools.cache
def source_digest(path: Path) -> str:
    """Of a file and of every file of this package that it imports, directly or not."""
    seen, waiting = set(), [path]
    while waiting:
        if (file := waiting.pop()) not in seen:
            seen.add(file)
            waiting += _imported_by(file)
    return hashlib.sha256(b"".join(sorted(map(_content, seen)))).hexdigest()[:10]


@functools.cache
def _content(path: Path) -> bytes:
    return path.read_bytes()


@functools.cache
def _imported_by(path: Path) -> list[Path]:
    found = []
    for module, names in _IMPORT.findall(_content(path).decode()):
        place = _PACKAGE.joinpath(*module.split("."))
        if not place.is_dir():
            found.append(place.with_suffix(".py"))
            continue
        for name in re.findall(r"(\w+)(?: as \w+)?", names):
            if (place / f"{name}.py").is_file():
                found.append(place / f"{name}.py")
            else:  # a package, which may load any of its files
                found += (place / name if (place / name).is_dir() else place).glob("*.py")
    return found
