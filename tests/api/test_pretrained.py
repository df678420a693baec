"""What a pretrained forecaster is asked, and what comes of its answer. tests/pretrained has a real one."""

import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from dsad import Forecaster, InputError
from dsad_agent.forecasting import chronos
from dsad_model.prediction.pretrained import Answer
from support.samples.meter import OPTIONS, meter

FRAME = meter(700).assign(x=np.arange(700.0) % 7, mode=["on", "off"] * 350)
LEVELS = ["y_q0.1", "y_q0.5", "y_q0.9"]


@pytest.fixture
def oracle(monkeypatch):
    """Answers by `oracle.says`, as a normal distribution of which it knows three levels."""

    def answer(question):
        answer.asked.append(question)
        return Answer([0.25, 0.5, 0.75], answer.says(question)[:, None] + np.array([-0.6745, 0, 0.6745]) / 10)

    def truth(question):
        row = np.flatnonzero(FRAME.y == question.target[-1])[0]
        return np.resize(FRAME.y[row + 1 : row + 1 + question.steps], question.steps)

    answer.asked, answer.says = [], truth
    monkeypatch.setattr(chronos, "find_spec", lambda name: True)
    monkeypatch.setattr(chronos, "_loaded", lambda name: answer)
    return answer


def fitted(frame=FRAME[:600], **options):
    return Forecaster(**OPTIONS | {"pretrained": "oracle"} | options).fit(
        frame[["time", "y"]], target_col="y"
    )


def test_one_that_knows_better_is_followed_at_any_level_and_horizon(oracle):
    found = fitted(tau=[0.001, 0.5], horizon="1h,5h").forecast()
    np.testing.assert_allclose(found["y_q0.5"], FRAME.y[[600, 604]], atol=0.05)
    np.testing.assert_allclose(found["y_q0.5"] - found["y_q0.001"], 0.309, atol=0.05)
    assert fitted().summary()["sum_q0.5"][0] == pytest.approx(FRAME.y[600:606].sum(), abs=1)


def test_one_that_is_wrong_is_ignored(oracle):
    oracle.says = lambda question: np.full(question.steps, 20.0)
    np.testing.assert_allclose(
        fitted().forecast()[LEVELS], fitted(pretrained=None).forecast()[LEVELS], atol=0.01
    )


def test_it_gets_what_is_known_ahead_and_only_sound_readings(oracle):
    frame = FRAME[:606].assign(y=FRAME.y.mask(FRAME.index >= 600)).drop(index=590)
    frame.loc[580, "y"], oracle.says = 5_000, lambda question: np.zeros(question.steps)
    Forecaster(**OPTIONS, ahead="x,mode", pretrained="oracle").fit(frame, target_col="y").forecast()
    question = oracle.asked[-1]
    np.testing.assert_array_equal(question.target, FRAME.y[:600].mask(FRAME.index[:600].isin([580, 590])))
    np.testing.assert_array_equal(question.ahead["x"][-6:], FRAME.x[600:606])
    np.testing.assert_array_equal(question.ahead["mode"][-6:], FRAME["mode"][600:606])
    assert len(question.ahead["x"]) == 606


def test_a_backtest_asks_it_at_some_origins(oracle):
    with_it, without = fitted(), fitted(pretrained=None)
    assert with_it.backtest(folds=1).origin.nunique() == pytest.approx(30, abs=2)
    without.backtest(folds=1)
    assert with_it.scores("all").loss[0] < 0.3 * without.scores("all").loss[0]


def test_after_a_failure_the_forecast_is_the_devices_own(oracle):
    def fail(question):
        raise chronos.PretrainedError("it has failed: no memory")

    oracle.says = fail
    with pytest.warns(UserWarning, match="device's own, without the pretrained 'oracle': it has failed"):
        found = fitted().forecast()
    pd.testing.assert_frame_equal(found, fitted(pretrained=None).forecast())
    assert len(oracle.asked) == 1


@pytest.mark.skipif(find_spec("chronos") is not None, reason="the extra is installed")
def test_without_the_extra_the_option_says_what_to_install():
    with pytest.raises(InputError, match=r"pip install 'dsad\[pretrained\]'"):
        fitted()
    assert not {"chronos", "torch"} & sys.modules.keys()


def test_it_needs_tracking():
    with pytest.raises(InputError, match="track cannot be off"):
        Forecaster(**OPTIONS, pretrained="oracle", track=False)
