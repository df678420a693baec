"""An agent's pretrained forecaster, in a process of its own. There it can hang, crash or run out of memory.

Run as a module, this is that process. It answers questions until its input closes, as it does with the agent.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from dsad_agent.forecasting.chronos import Chronos, PretrainedError
from dsad_agent.tasks import Backoff
from dsad_errors import InputError
from dsad_model.prediction.pretrained import Answer, Question

LONGEST_ANSWER = 900.0  # seconds, in which the first may have to download the model
FIRST_RETRY, LONGEST_RETRY = 30.0, 3_600.0


class Consultant:
    """Only the latest question counts. No method waits for an answer."""

    def __init__(self, name: str) -> None:
        self._name, self._thread = name, ThreadPoolExecutor(1, thread_name_prefix="pretrained")
        self._asked: tuple[bytes, Future[Answer]] | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._starting, self._is_closed = threading.Lock(), False
        self._backoff, self._retry_at, self._failure = Backoff(LONGEST_RETRY, FIRST_RETRY), 0.0, ""

    def ask(self, question: Question) -> Future[Answer]:
        """The same question gets the same future. It may raise `PretrainedError`."""
        message = pickle.dumps(question)
        if self._asked is None or self._asked[0] != message:
            if self._asked:
                self._asked[1].cancel()
            self._asked = message, self._thread.submit(self._answer, message)
        return self._asked[1]

    def close(self) -> None:
        with self._starting:
            self._is_closed = True
            if self._process:
                self._process.kill()
        self._thread.submit(self._end)
        self._thread.shutdown(wait=False)

    def _answer(self, message: bytes) -> Answer:
        if time.monotonic() < self._retry_at:
            raise PretrainedError(self._failure)
        try:
            found = self._exchange(message)
        except (OSError, EOFError, pickle.UnpicklingError):
            found = "its process has hung or ended. The device may lack the memory for it"
        if isinstance(found, Answer):
            self._backoff.reset()
            return found
        self._end()
        self._failure, self._retry_at = found, time.monotonic() + self._backoff.next_delay()
        raise PretrainedError(found)

    def _exchange(self, message: bytes) -> Answer | str:
        with self._starting:
            if self._is_closed:
                return "the agent is stopping"
            process = self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._name],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={name: value for name, value in os.environ.items() if not name.startswith("DSAD_")},
            )
        assert process.stdin is not None
        assert process.stdout is not None
        (deadline := threading.Timer(LONGEST_ANSWER, process.kill)).start()
        try:
            process.stdin.write(message)
            process.stdin.flush()
            found: Answer | str = pickle.load(process.stdout)
            return found
        finally:
            deadline.cancel()

    def _end(self) -> None:
        if process := self._process:
            with suppress(OSError), process:
                process.kill()
        self._process = None


def _serve(name: str) -> None:
    """Each question gets an `Answer`, or the reason why there is none."""
    if hasattr(os, "nice"):
        os.nice(10)
    with open(os.dup(1), "wb") as answers, suppress(EOFError):
        os.dup2(2, 1)  # a library may print
        chronos = None
        while True:
            question = pickle.load(sys.stdin.buffer)
            try:
                chronos = chronos or Chronos(name)
                pickle.dump(chronos(question), answers)
            except (PretrainedError, InputError) as error:
                pickle.dump(str(error), answers)
            answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
