import os
import signal

# Agents in tests share a machine, and threaded BLAS would only make them wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without it scikit-learn skips one of its estimator checks.
os.environ.setdefault("SCIPY_ARRAY_API", "1")

from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("quick")

# A shell's background job ignores Ctrl-C, and so would every command that the tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--rewrite-transcripts", action="store_true", help="Write the protocol's transcripts anew."
    )


def pytest_collection_modifyitems(items):
    """The Compose test takes minutes, so it starts first and the rest run beside it."""
    items.sort(key=lambda item: item.path.name != "test_compose.py")
