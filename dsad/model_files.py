"""The model JSON on disk."""

import os
from pathlib import Path

from dsad_agent.state.files import write_atomically
from dsad_errors import InputError
from dsad_migrations.pickles import pickled_models
from dsad_model.document import Model

MAX_MODEL_BYTES = 2**28


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write `model` as the JSON of `dsad fit --out`. If that fails, an existing file keeps its content."""
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a dsad.Model, such as a fitted estimator's model_, not {type(model).__name__}"
        )
    write_file(Path(path), f"{model.to_json(indent=2)}\n".encode())


def load_model(path: str | os.PathLike[str], index: int | None = None) -> Model:
    """Read a model from `save_model`, `dsad fit --out` or an agent's `/v1/model`.

    It also finds the model in a pickle or joblib file of any release, and runs no code from it. `index`
    chooses one where that holds several.
    """
    try:
        with Path(path).open("rb") as file:
            text = file.read(MAX_MODEL_BYTES + 1)
        if len(text) > MAX_MODEL_BYTES:
            raise InputError(f"not a dsad model: it is larger than {MAX_MODEL_BYTES // 2**20} MiB")
        if (models := pickled_models(text, MAX_MODEL_BYTES)) is None:
            return Model.from_json(text)
        if not models:
            raise InputError("this pickle holds no fitted dsad model")
        if (index is None and len(models) > 1) or (index or 0) not in range(len(models)):
            raise InputError(f"choose one of its models with index=0 to {len(models) - 1}")
        return Model.from_json(models[index or 0])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_file(path: Path, data: bytes) -> None:
    """Replace a user's output file whole or not at all. Links are followed; pipes are simply written."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            write_atomically(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
