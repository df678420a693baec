"""The models in a pickle or a joblib file, such as that of a `DSADRegressor` or of a pipeline around one.

Up to 0.3 such a file named classes that have since moved, so `pickle.load` fails. Here every class and
function that a file names becomes an inert stand-in: nothing is imported, and no code of the file runs.
"""

import bz2
import io
import json
import lzma
import math
import pickle
import zlib
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from dsad_errors import InputError

_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[], Any]] = {  # those of `joblib.dump(compress=...)`
    (b"x\x01", b"x^", b"x\x9c", b"x\xda", b"\x1f\x8b"): lambda: zlib.decompressobj(47),
    (b"BZh",): bz2.BZ2Decompressor,
    (b"\xfd7zXZ", b"]\0\0"): lzma.LZMADecompressor,
}
_PICKLE_STARTS = (b"\x80", b"ccopy_reg\n")


def pickled_models(data: bytes, most_bytes: int) -> list[str] | None:
    """The JSON of each model, in the format of its release. None if `data` is no pickle."""
    try:
        for starts, decompressor in _DECOMPRESSORS.items():
            if data.startswith(starts):
                data = decompressor().decompress(data, most_bytes)
        if not data.startswith(_PICKLE_STARTS):
            return None
        models: list[Any] = []
        _Unpickler(io.BytesIO(data), models).load()
        return [each if isinstance(each, str) else json.dumps(each, default=_plain) for each in models]
    except Exception:  # a damaged pickle may raise anything
        raise InputError(f"not a dsad model: it is damaged, or over {most_bytes // 2**20} MiB") from None


class _Unpickler(pickle._Unpickler):  # the one in C reads ahead, past the arrays that joblib puts in between
    def __init__(self, file: io.BytesIO, models: list[Any]) -> None:
        super().__init__(file)
        self._file, self._models = file, models

    def find_class(self, module: str, name: str) -> Any:
        return type("StandIn", (_StandIn,), {"name": name, "file": self._file, "models": self._models})


class _StandIn:
    """Notes what the real object would have been made from. A model adds itself to `models`."""

    name: str
    file: io.BytesIO
    models: list[Any]
    args: tuple[Any, ...] = ()
    state: Any = None

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        self = super().__new__(cls)
        self.args = args
        return self

    def __call__(self, *args: Any) -> Self:
        if self.name == "getattr" and self.args[1] == "from_json":  # from 0.4 on, a model pickles as JSON
            self.models.append(args[0])
        return self

    def __setstate__(self, state: Any) -> None:
        self.state = state
        if self.name == "NumpyArrayWrapper":
            self._skip_array()
        elif isinstance(state, dict) and {"format", "target", "fits"} <= state.get("__dict__", {}).keys():
            self.models.append(self)

    def _skip_array(self) -> None:
        """joblib writes an array right after its description: as a pickle, or as padding and raw bytes."""
        code, dtype = self.state["dtype"].args[0], self.state["dtype"].state
        if dtype[7] & 1:  # NumPy's flag for Python objects
            return _Unpickler(self.file, self.models).load()  # type: ignore[no-any-return]
        padding = self.file.read(1)[0] if self.state.get("numpy_array_alignment_bytes") else 0
        self.file.seek(padding + math.prod(self.state["shape"]) * np.dtype(code).itemsize, io.SEEK_CUR)

    def _ignore(self, *items: Any) -> None:
        """No part of a model is a subclass of list or dict."""

    append = extend = __setitem__ = _ignore


def _plain(part: _StandIn) -> Any:
    """A part of a model as JSON values."""
    if isinstance(part.state, dict):  # of pydantic, or a dataclass
        return {name.rstrip("_"): each for name, each in part.state.get("__dict__", part.state).items()}
    if part.name == "scalar":  # of NumPy. Protocol 2 spells its bytes as text
        dtype, raw = part.args
        return np.frombuffer(
            raw if isinstance(raw, bytes) else raw.args[0].encode("latin1"), dtype.args[0]
        ).item()
    return part.args[2] if part.name == "_reconstructor" else part.args  # a named tuple
