"""What a caller and its worker say to each other: lists of strings, with open files attached."""

import _socket
import os
import sys

READY, REPLACING, DONE = "ready", "replacing", "done"
MOST_FILES = 64
_NUMBER_BYTES = 4


def _numbers(data: bytes) -> list[int]:
    places = range(0, len(data), _NUMBER_BYTES)
    return [int.from_bytes(data[place : place + _NUMBER_BYTES], sys.byteorder) for place in places]


def _packed(*numbers: int) -> bytes:
    return b"".join(number.to_bytes(_NUMBER_BYTES, sys.byteorder) for number in numbers)


def send(connection: _socket.socket, words: list[str], files: tuple[int, ...] = ()) -> None:
    """Send `words`, which hold no zero byte, and copies of the open `files`."""
    body = os.fsencode("\0".join(words))
    attached = [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, _packed(*files))] if files else []
    connection.sendmsg([_packed(len(body))], attached)
    connection.sendall(body)


def receive(connection: _socket.socket) -> tuple[list[str], list[int]]:
    """Return the next message's words and files. Raises ConnectionError if the other side has ended."""
    head, attached, _, _ = connection.recvmsg(_NUMBER_BYTES, _socket.CMSG_SPACE(MOST_FILES * _NUMBER_BYTES))
    if len(head) < _NUMBER_BYTES:
        raise ConnectionResetError
    body, (length,) = b"", _numbers(head)
    while len(body) < length:
        if not (more := connection.recv(length - len(body))):
            raise ConnectionResetError
        body += more
    return os.fsdecode(body).split("\0"), [file for _, _, data in attached for file in _numbers(data)]


def peer_is_this_user(connection: _socket.socket) -> bool:
    """Return whether the system vouches that the other side runs as our own user."""
    _, user, _ = _numbers(connection.getsockopt(_socket.SOL_SOCKET, _socket.SO_PEERCRED, 3 * _NUMBER_BYTES))
    return user == os.geteuid()
