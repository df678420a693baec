"""The Chronos models, by their makers' library. Nothing else imports that, or torch."""

import logging
import warnings
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from dsad_errors import InputError
from dsad_model.prediction.pretrained import Answer, Question

_DECILES = [level / 10 for level in range(1, 10)]  # asked of a model that draws samples


class PretrainedError(Exception):
    """The pretrained forecaster cannot be loaded, or gives no forecast."""


def require_library() -> None:
    if find_spec("chronos") is None:
        raise InputError("--pretrained needs the extra of that name: pip install 'dsad[pretrained]'")


class Chronos:
    """By its name on the hub, or from a folder. It takes seconds to load."""

    def __init__(self, name: str) -> None:
        require_library()
        try:
            import chronos
            import transformers

            transformers.logging.disable_progress_bar()
            logging.getLogger("huggingface_hub").setLevel(logging.ERROR)
            self._pipeline = chronos.BaseChronosPipeline.from_pretrained(name, trust_remote_code=False)
            self._reads_ahead = not isinstance(
                self._pipeline, chronos.ChronosPipeline | chronos.ChronosBoltPipeline
            )
        except Exception as error:  # its libraries raise many kinds
            raise PretrainedError(f"it cannot be loaded: {_cause(error)}") from None

    def __call__(self, question: Question) -> Answer:
        """One at a time: a batch is no faster on a CPU, and some models let its series read each other."""
        tau = list(getattr(self._pipeline, "quantiles", _DECILES))
        level = np.nanmean(question.target)  # or single precision would lose a counter's last digits
        inputs = [self._input(question._replace(target=question.target - level))]
        try:
            with warnings.catch_warnings(action="ignore"):  # about horizons that are long for the model
                found, _ = self._pipeline.predict_quantiles(inputs, question.steps, tau)
        except Exception as error:
            raise PretrainedError(f"it has failed: {_cause(error)}") from None
        quantiles = found[0].double().numpy().reshape(question.steps, len(tau))
        if not np.isfinite(quantiles).all():
            raise PretrainedError("its forecast is not a number")
        return Answer(tau, level + quantiles)

    def _input(self, question: Question) -> Any:
        import torch

        target, now = torch.tensor(question.target, dtype=torch.float32), len(question.target)
        if not self._reads_ahead:
            return target
        return {
            "target": target,
            "past_covariates": {name: each[:now] for name, each in question.ahead.items()},
            "future_covariates": {name: each[now:] for name, each in question.ahead.items()},
        }


class Adviser:
    """For the command and for Python, which wait for each answer. After a failure it gives none."""

    def __init__(self, name: str) -> None:
        require_library()
        self.warnings: list[str] = []
        self._name = name

    def __call__(self, question: Question) -> Answer | None:
        try:
            return None if self.warnings else _loaded(self._name)(question)
        except PretrainedError as error:
            self.warnings.append(without(self._name, str(error)))
            return None


def without(name: str, reason: str) -> str:
    return f"the forecast is the device's own, without the pretrained {name!r}: {reason}"


@lru_cache(maxsize=1)
def _loaded(name: str) -> Chronos:
    return Chronos(name)


def _cause(error: Exception) -> str:
    return (str(error) or type(error).__name__).splitlines()[0]
