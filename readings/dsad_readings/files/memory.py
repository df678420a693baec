"""The cap on this process's memory, so that a file which cannot fit is refused before it is read."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from dsad_errors import InputError

# The least that any use of a table takes: two copies of each value, and a row's time, line and result.
_BYTES_A_VALUE, _BYTES_A_ROW = 16, 48
_CONTAINER_CAPS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ADVICE = "name fewer columns in --features, use fewer rows, or allow more memory"


@cache
def memory_cap() -> int | None:
    """In bytes, from `ulimit` or a container. Past the latter a process is killed without a word."""
    caps = []
    if sys.platform != "win32":
        import resource

        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_CAPS:
        with suppress(OSError, ValueError):
            caps.append(int(Path(path).read_text()))
    return min((cap for cap in caps if cap > 0), default=None)


def check_memory(rows: int, width: int, source: str) -> None:
    need, cap = rows * (width * _BYTES_A_VALUE + _BYTES_A_ROW), memory_cap()
    if cap and need > cap:
        raise InputError(
            f"{source}: {rows:,} or more lines of {width:,} columns need over {need >> 20:,} MiB of memory, "
            f"and this process may use {cap >> 20:,} MiB; {_ADVICE}"
        )


@contextmanager
def within_memory(source: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"{source}: there is not enough memory to read the file; {_ADVICE}") from None
