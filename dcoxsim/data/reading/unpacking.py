"""Opening a file or standard input, and unpacking it, without holding more in memory than the limit allows."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from dcoxsim.errors import InputError, WorkError, listing
from dcoxsim.files import PathLike

MOST_BYTES = 4 * 10**9
ZIP_MARK = b"PK\3\4"
_CHUNK = 2**22
_COMPRESSED: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh9": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}


def check_size(size: int, source: str) -> None:
    """Refuse data that take too many bytes."""
    if size > MOST_BYTES:
        raise InputError(f"{source} is larger than the limit of {MOST_BYTES / 10**9:g} GB. Keep fewer rows or columns.")


def no_temporary_room(error: OSError) -> WorkError:
    """The error for a temporary file that cannot be written, which is no fault of the data."""
    return WorkError(
        f"Cannot write a temporary file: {error.strerror}. Free some room, or set TMPDIR to another folder."
    )


@contextlib.contextmanager
def unpacked(path: PathLike, source: str) -> Iterator[IO[bytes]]:
    """The content as a stream that can be rewound, known to be within the limit."""
    with contextlib.ExitStack() as stack:
        file = _seekable(sys.stdin.buffer if path == "-" else stack.enter_context(_opened(path)), source, stack)
        check_size(file.seek(0, io.SEEK_END), source)
        file.seek(0)
        head = file.read(8)
        file.seek(0)
        for mark, (kind, opener) in _COMPRESSED.items():
            if head.startswith(mark):
                file = _measured(stack.enter_context(opener(file)), source, kind)
        if head.startswith(ZIP_MARK):
            file = _from_archive(file, source, stack)
        yield file


def _opened(path: PathLike) -> IO[bytes]:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _seekable(file: IO[bytes], source: str, stack: contextlib.ExitStack) -> IO[bytes]:
    """A pipe can be read only once, so it is copied: to memory, and to a temporary file when it grows large."""
    with contextlib.suppress(OSError):
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0:
            return file
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(max_size=2**30))  # noqa: SIM115
    while chunk := file.read(_CHUNK):
        check_size(copy.tell() + len(chunk), source)
        try:
            copy.write(chunk)
        except OSError as error:
            raise no_temporary_room(error) from None
    return copy


def _measured(stream: IO[bytes], source: str, kind: str) -> IO[bytes]:
    """Unpack once only to count, since the size that a compressed file states cannot be relied on."""
    try:
        size = 0
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_size(size, f"{source}, once unpacked,")
        stream.seek(0)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(f"{source} is a truncated or damaged {kind} file.") from None
    return stream


def _from_archive(file: IO[bytes], source: str, stack: contextlib.ExitStack) -> IO[bytes]:
    """The one file in a zip archive. A workbook is an archive too, and is returned as it is."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
    except zipfile.BadZipFile:
        raise InputError(f"{source} is a truncated or damaged zip file or workbook.") from None
    members = [each for each in archive.infolist() if not each.is_dir()]
    check_size(sum(each.file_size for each in members), f"{source}, once unpacked,")
    names = [each.filename for each in members]
    if "xl/workbook.xml" in names:
        file.seek(0)
        return file
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise InputError(f"{source} is an office document, but no xlsx workbook. Save it as CSV or xlsx.")
    names = [name for name in names if not Path(name).name.startswith(".")]  # macOS adds such files
    if len(names) != 1:
        raise InputError(f"{source} holds {len(names)} files: {listing(names)}. Unpack it, and give one of them.")
    try:
        member = _measured(stack.enter_context(archive.open(names[0])), source, "zip")
    except (RuntimeError, zipfile.BadZipFile):
        raise InputError(f"{source} is encrypted, or packed in a way that is not supported. Unpack it first.") from None
    if member.read(len(ZIP_MARK)) == ZIP_MARK and not names[0].lower().endswith((".xlsx", ".xlsm")):
        raise InputError(f"{source} holds another archive. Unpack it first.")
    member.seek(0)
    return member
