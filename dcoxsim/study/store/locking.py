"""The lock on a results folder.

The system's own lock is the safest, and ends with its process. But NFS and Lustre can be mounted to refuse it, or to
grant it on every machine at once. So a marker file, which only one run can create, is taken as well.
"""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

import filelock

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
# A marker that is not renewed for so long was left by a run killed on another machine. All runs must agree on it.
LEASE_SECONDS = 30.0


@contextlib.contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Wait until no other run is writing to the folder, and keep the others waiting."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(folder / ".lock", fallback_to_soft=False))
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        stack.enter_context(filelock.SoftFileLease(folder / ".lease", lease_duration=LEASE_SECONDS))
        yield
