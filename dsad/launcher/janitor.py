"""Cleans up after the launcher, however that ends: a script, run as the leader of the agents' process group.

It makes a scratch directory and prints its path. When standard input closes, the launcher is done or dead.
The descriptor in `argv[1]` is a pipe that every agent holds open, so it closes when the last one is gone.
"""

import os
import select
import shutil
import signal
import sys
import tempfile

GRACE_SECONDS = 10


def main(agents_alive: int) -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    directory = tempfile.mkdtemp(prefix="dsad-")
    try:
        os.write(sys.stdout.fileno(), os.fsencode(directory))
        os.close(sys.stdout.fileno())
        sys.stdin.buffer.read()
    finally:
        os.killpg(os.getpid(), signal.SIGTERM)
        select.select([agents_alive], [], [], GRACE_SECONDS)
        shutil.rmtree(directory, ignore_errors=True)
        os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main(int(sys.argv[1]))
