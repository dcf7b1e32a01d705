"""The worker process: it runs tasks from its parent, one at a time, and ends when the parent does.

Messages are pickles on the standard streams. Solvers print from C whatever their options say,
so the streams are moved aside first, and all printing goes to a log in the worker's folder.
"""

import contextlib
import os
import pickle
import queue
import shutil
import struct
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import psutil

from otskit.errors import InputError, SolverError
from otskit.workers.meter import METER

_LENGTH = struct.Struct("<Q")


def send(stream: IO[bytes], message: Any) -> None:
    data = pickle.dumps(message, protocol=pickle.HIGHEST_PROTOCOL)
    stream.write(_LENGTH.pack(len(data)) + data)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes | None:
    """The next message, still pickled; None once the other side is gone."""
    header = stream.read(_LENGTH.size)
    if len(header) < _LENGTH.size:
        return None
    (length,) = _LENGTH.unpack(header)
    data = stream.read(length)
    return data if len(data) == length else None


def kill_children(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            child.kill()


def main(folder: Path) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    process = psutil.Process()

    def leave() -> None:
        kill_children(os.getpid())
        os.chdir(folder.parent)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def listen() -> None:
        while (task := receive(requests)) is not None:
            tasks.put(task)
        leave()

    def reply(kind: str, payload: Any = None) -> None:
        reading = METER.read()
        reading.memory = process.memory_info().rss
        try:
            send(replies, (kind, payload, reading))
        except OSError:
            leave()

    threading.Thread(target=listen, daemon=True).start()
    METER.on_build = lambda: reply("reading")
    while True:
        reply(*_perform(tasks.get(), lambda update: reply("update", update)))


def _perform(task: bytes, emit: Callable[[Any], None]) -> tuple[str, Any]:
    try:
        function, arguments = pickle.loads(task)
        return "done", function(emit, *arguments)
    except (InputError, SolverError) as error:
        return "failed", error
    except Exception as error:  # whatever a solver raises is that run's error, not the study's
        traceback.print_exc()
        return "failed", SolverError(f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
