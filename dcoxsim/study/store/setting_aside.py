"""Starting a folder anew without deleting anything."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from dcoxsim.files import cannot_write
from dcoxsim.progress import log
from dcoxsim.study.store import parts
from dcoxsim.study.store.locking import folder_lock
from dcoxsim.study.store.manifest import FILE_NAME, SCENARIOS, Manifest
from dcoxsim.study.store.merging import still_valid
from dcoxsim.study.store.writing import REPLICATES, SET_ASIDE, part_paths


def set_study_aside(folder: Path) -> Path:
    """Move the whole study to a new folder under set-aside/, where it still opens. Returns that folder."""
    try:
        with folder_lock(folder):
            stamp = time.strftime("%Y-%m-%d-%H%M%S")
            target = next(
                path for n in range(1, 10**4) if not (path := folder / SET_ASIDE / f"study-{stamp}-{n}").exists()
            )
            target.mkdir(parents=True)
            # In this order, a crash leaves the parts beside a description of them.
            for name in (FILE_NAME, SCENARIOS):
                if (folder / name).exists():
                    shutil.copy2(folder / name, target)
            if (folder / REPLICATES).exists():
                (folder / REPLICATES).rename(target / REPLICATES)
            for name in (SCENARIOS, FILE_NAME):
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from None
    log.warning("%s held another study, which is now in %s.", folder, target)
    return target


def reusable_parts(old_folder: Path, held: Manifest, new: Manifest) -> Iterator[bytes]:
    """The results of a study that was set aside which the new one would only compute again."""
    keys, old_stamps = still_valid(held, new), held.stamps()
    for path in part_paths(old_folder) if keys else ():
        try:
            content = parts.read_verified(path)
            stamps = parts.footer_of(content).stamps
            kept = [
                (batch._replace(stop=stop), block.take(slice(stop - batch.first)))
                for batch, block in parts.decode(content)
                if batch.key in keys and stamps[batch.fit] == old_stamps[batch.fit]
                if (stop := min(batch.stop, new.requested[batch.key])) > batch.first
            ]
        except parts.DamagedPartError:
            continue
        if kept:
            yield parts.encode(kept, new.stamps())
