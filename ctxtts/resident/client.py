"""Handing a command to the resident process. Whatever goes wrong with that, the caller can still run it alone."""

import _signal
import _socket
import os
import sys

from ctxtts.resident import address, messages

_SERVED = ("hts", "extract", "train", "cluster", "align", "generate", "vocode", "evaluate", "export")
_NOT_SERVED = ("link", "-h", "--help")
_PATIENCE_SECONDS = 20.0


def run_in_resident(words: list[str]) -> int | None:
    """Run the command line `words` in the resident process, which is started if need be, and return its exit status.

    Returns None, with every file as it was, if the command is still to be run.
    """
    if len(words) < 2 or words[0] not in _SERVED or words[1] in _NOT_SERVED or not address.idle_seconds():
        return None
    try:
        connection, worker = _hand_over(words)
    except OSError:
        return None
    stopping: list[int] = []
    handlers = _forward_signals(worker, stopping)
    status, replaced = _await_end(connection)
    for number, handler in handlers.items():
        _signal.signal(number, handler)
    connection.close()
    if status is not None:
        _discard(replaced)
        return status
    _signal_group(worker, _signal.SIGKILL)
    if stopping:  # It ended by a signal that was meant for us.
        _discard(replaced)
        _signal.signal(stopping[0], _signal.SIG_DFL)
        os.kill(os.getpid(), stopping[0])
    if _restore(replaced) and _can_repeat(words):
        print("warning: the resident process was killed, so this command starts again without it.", file=sys.stderr)
        return None
    print(f"error: the resident process was killed. Run the command again with {address.VARIABLE}=0.", file=sys.stderr)
    return 1


def _hand_over(words: list[str]) -> tuple[_socket.socket, int]:
    """Send the command with all that it would inherit, and return the connection and the worker's process id."""
    files, key = _inherited_files(), address.circumstances()
    if files[:3] != (0, 1, 2) or len(files) > messages.MOST_FILES:
        raise OSError("these open files cannot be passed on")
    os.umask(mask := os.umask(0o077))
    folder = os.open(".", os.O_PATH)
    try:
        connection = _connect(address.socket_path(key), key)
        try:
            # The command is sent only to a worker that is there, so one that we gave up on can never run it late.
            (_, worker, its_key), _ = messages.receive(connection)
            if its_key != key or not messages.peer_is_this_user(connection):
                raise ConnectionRefusedError
            connection.settimeout(None)
            head = [str(mask), " ".join(map(str, files)), str(len(words))]
            variables = [f"{name}={value}" for name, value in os.environ.items()]
            messages.send(connection, [*head, *words, *variables], (folder, *files))
        except BaseException:
            connection.close()
            raise
    finally:
        os.close(folder)
    return connection, int(worker)


def _inherited_files() -> tuple[int, ...]:
    """Return the numbers of our open files. Besides the usual three, a shell's `<(...)` is one."""
    listed = map(int, os.listdir("/proc/self/fd"))
    return tuple(sorted(file for file in listed if os.path.lexists(f"/proc/self/fd/{file}")))


def _connect(path: str, key: str) -> _socket.socket:
    connection = _socket.socket(_socket.AF_UNIX)
    connection.settimeout(_PATIENCE_SECONDS)
    try:
        if connection.connect_ex(path):
            from ctxtts.resident.starting import start_server

            start_server(path, key)
            connection.connect(path)
    except BaseException:
        connection.close()
        raise
    return connection


def _signal_group(worker: int, number: int) -> None:
    try:  # noqa: SIM105  contextlib is slow to import.
        os.killpg(worker, number)
    except OSError:
        pass


def _forward_signals(worker: int, stopping: list[int]) -> dict[int, object]:
    """Pass Ctrl-C, Ctrl-Z and a batch system's signals on to the worker, and return the handlers that they had."""

    def stop(number: int, _: object) -> None:
        stopping.append(number)
        _signal_group(worker, number)

    def suspend(*_: object) -> None:
        _signal_group(worker, _signal.SIGSTOP)
        os.kill(os.getpid(), _signal.SIGSTOP)
        _signal_group(worker, _signal.SIGCONT)

    handlers = {_signal.SIGINT: stop, _signal.SIGTERM: stop, _signal.SIGTSTP: suspend}
    heeded = [number for number in handlers if _signal.getsignal(number) != _signal.SIG_IGN]
    return {number: _signal.signal(number, handlers[number]) for number in heeded}


def _await_end(connection: _socket.socket) -> tuple[int | None, dict[str, str]]:
    """Return the exit status, or None if the worker died, and for each file that it wrote the link to the old one."""
    replaced: dict[str, str] = {}
    try:
        while (words := messages.receive(connection)[0])[0] == messages.REPLACING:
            replaced[words[1]] = words[2]
    except OSError:
        return None, replaced
    return int(words[1]), replaced


def _discard(replaced: dict[str, str]) -> None:
    for old in filter(os.path.lexists, replaced.values()):
        os.unlink(old)


def _restore(replaced: dict[str, str]) -> bool:
    """Put the files back as they were, since HERest may have overwritten its own input. Returns whether that worked."""
    try:
        for path, old in replaced.items():
            if old:
                os.replace(old, path)
            elif os.path.lexists(path):
                os.unlink(path)
    except OSError:
        return False
    finally:
        _discard(replaced)
    return True


def _can_repeat(words: list[str]) -> bool:
    """Return whether a second start gives the same result. Pipes are read once, and HList's result is its output."""
    paths = [word.rpartition("=")[2] if word.startswith("--") else word for word in words]
    pipes = [path for path in paths if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))]
    return not pipes and "HList" not in words[:2]
