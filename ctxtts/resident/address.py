"""Where a resident process is reached: a socket file in a folder that only its user can open."""

import os
import stat
import sys
import zlib

VARIABLE = "CTXTTS_RESIDENT"
_IDLE_SECONDS, _MOST_IDLE_SECONDS = 60.0, 86_400.0

# Python, the C library and our packages read these once, as they load. A worker takes all others from its caller.
_READ_AT_START = ("PYTHON", "LANG", "LC_", "LD_", "TZ", "TMP", "TEMP", "HOME", "XDG_", "MALLOC_", "GLIBC_", "LOCPATH")
_READ_BY_PACKAGES = ("NUMBA_", "NPY_", "OPENBLAS_", "OMP_", "MKL_", VARIABLE)
_RIGHTS = ("Uid", "Gid", "Groups", "Cap", "NoNewPrivs", "Seccomp", "Cpus_allowed:", "Mems_allowed:")


def idle_seconds() -> float:
    """Return how long a resident process waits for another call: 0 if none is wanted, or none can be had here."""
    if sys.platform != "linux" or sys.gettrace() or sys.getprofile():
        return 0.0
    try:
        seconds = float(os.environ.get(VARIABLE) or _IDLE_SECONDS)
    except ValueError:  # Such as "off" or "no".
        return 0.0
    return min(seconds, _MOST_IDLE_SECONDS) if seconds > 0 else 0.0


def circumstances() -> str:
    """Return all that a worker inherits and cannot change: the install, the rights, the limits and the batch job.

    Only callers that agree in all this share a resident process.
    """
    variables = sorted(item for item in os.environ.items() if item[0].startswith(_READ_AT_START + _READ_BY_PACKAGES))
    python = sys.executable, __file__, sys.path, tuple(sys.flags), sys.warnoptions, sys._xoptions
    rights = [line for line in _own("status").splitlines() if line.startswith(_RIGHTS)]
    spaces = [os.readlink(f"/proc/self/ns/{name}") for name in ("mnt", "net", "pid", "user")], os.stat("/")[1:3]
    return ascii((python, variables, rights, spaces, _own("limits"), _own("cgroup"), os.nice(0)))


def _own(name: str) -> str:
    with open(f"/proc/self/{name}", "rb") as file:
        return file.read().decode(errors="replace")


def private_folder() -> str:
    """Return this user's folder of sockets, and make it if need be. Raises OSError if anyone else could open it."""
    parent = os.environ.get("XDG_RUNTIME_DIR", "")
    folder = f"{parent if os.path.isabs(parent) and os.access(parent, os.W_OK) else '/tmp'}/ctxtts-{os.geteuid()}"
    try:  # noqa: SIM105  contextlib is slow to import.
        os.mkdir(folder, 0o700)
    except FileExistsError:
        pass
    status = os.lstat(folder)
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def socket_path(key: str) -> str:
    """Return the socket of the resident process for the `circumstances` that `key` holds."""
    return f"{private_folder()}/{zlib.crc32(key.encode()):08x}"
