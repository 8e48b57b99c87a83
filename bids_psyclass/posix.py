"""The system modules that Windows lacks. Whatever needs them takes them from here, and so fails with a message."""

from bids_psyclass.errors import UsageError

try:
    import fcntl
    import resource
except ImportError:
    raise UsageError(
        "bids_psyclass needs Linux or macOS. On Windows, run it in the Windows Subsystem for Linux (WSL), or in its "
        "container with Docker Desktop."
    ) from None

__all__ = ["fcntl", "resource"]
