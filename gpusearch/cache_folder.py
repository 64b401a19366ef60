"""Where compiled code is kept when neither the install nor the home folder can be written to."""

import os
import stat
import tempfile
from pathlib import Path


def private_temporary_folder() -> Path | None:
    """Return a folder in the temporary folder that no other user can change, or None if there is none.

    Whoever can write to a cache of compiled code can run code as its user. So a folder of that name is not
    used if it is a link, belongs to someone else, or could be swapped for another. The owners of the folders
    above it are trusted, since a container may show root's as anyone's.
    """
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()).resolve() / f"gpusearch-cache-{os.getuid()}"
        if not all(map(_guards_its_entries, folder.parents)):
            return None
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private else None


def _guards_its_entries(folder: Path) -> bool:
    """Return whether other users are unable to rename what we keep in the folder."""
    mode = folder.stat().st_mode
    return not mode & (stat.S_IWGRP | stat.S_IWOTH) or bool(mode & stat.S_ISVTX)
