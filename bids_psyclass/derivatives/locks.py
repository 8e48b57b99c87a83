"""File locks, which keep two commands from writing to one folder at once."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bids_psyclass.errors import StorageError
from bids_psyclass.posix import fcntl

LOCK = ".bids_psyclass.lock"


class BusyError(StorageError):
    """Another process holds a lock."""


@contextmanager
def locked(path: Path, subject: object, wait: bool = False) -> Iterator[None]:
    """Hold a lock file. The system releases it if the process is killed.

    The file is removed afterwards, and so are the folders that were made for it if they are still empty.
    """
    new_folders = [folder for folder in path.parents if not folder.exists()]
    descriptor = _acquire(path, subject, wait)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        os.close(descriptor)
        with suppress(OSError):
            for folder in new_folders:
                folder.rmdir()


def _acquire(path: Path, subject: object, wait: bool) -> int:
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            os.close(descriptor)
            raise BusyError(f"Another run is working on {subject}. Run this again when it has finished.") from None
        except OSError:
            return descriptor  # Some cluster file systems have no locks.
        # The previous holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
