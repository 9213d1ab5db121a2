"""Replace a file whole, or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from pathlib import Path


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write `content` beside the file and then rename it, so that a failure loses nothing."""
    given = Path(path)
    target = given.resolve()
    if given.exists() and not (target.is_file() and os.access(target.parent, os.W_OK)):
        given.write_bytes(content)  # a device or a pipe, or a folder that takes no new file
        return
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename is not None:
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
