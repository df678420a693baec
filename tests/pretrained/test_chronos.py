"""`--pretrained` with the real library and a small real model, which is fetched from the hub."""

import io
import signal

import numpy as np
import pandas as pd
import psutil
import pytest
import torch
from chronos import BaseChronosPipeline, Chronos2Model, Chronos2Pipeline
from chronos.chronos2.config import Chronos2CoreConfig
from huggingface_hub import snapshot_download

from dsad import Forecaster
from dsad_agent.forecasting import consultant
from dsad_agent.forecasting.chronos import Chronos
from dsad_model.prediction.pretrained import Question
from support.agents import Agents
from support.command import run
from support.samples.meter import FLAGS, OPTIONS, TAU, meter
from support.waiting import eventually

NAME = "amazon/chronos-bolt-tiny"
DECILES = [level / 10 for level in range(1, 10)]
NOW = pd.Timestamp.now("UTC").floor("h").tz_localize(None)
FRAME = meter(900, end=NOW)
FRAME.loc[300:, "y"] += 5 * np.sin(2 * np.pi * np.arange(600) / 12)  # a habit that no fit here sees
MODEL = {**OPTIONS, "target": "y", "features": None, "lambda": None, "penalty": "none"}


@pytest.fixture(scope="module")
def folder():
    return snapshot_download(NAME)


def loss(quantiles, origins):
    errors = FRAME.y.to_numpy()[np.add.outer(origins, range(1, 7)), None] - np.reshape(quantiles, (-1, 6, 3))
    return np.maximum(errors * TAU, errors * np.subtract(TAU, 1)).mean()


def test_the_answer_is_the_librarys_own_also_for_a_large_counter(folder):
    y, pipeline = FRAME.y.to_numpy(), BaseChronosPipeline.from_pretrained(folder)
    wanted = pipeline.predict(torch.tensor(y, dtype=torch.float32), 6)[0].T
    np.testing.assert_allclose(Chronos(folder)(Question(y + 1e9, {}, 6)).quantiles - 1e9, wanted, atol=0.01)


def test_a_model_like_chronos_2_reads_what_is_known_ahead(tmp_path):
    """Its weights are random, as the real ones are large."""
    torch.manual_seed(0)
    sizes = {"input_patch_size": 16, "input_patch_stride": 16, "output_patch_size": 16, "context_length": 256}
    config = Chronos2CoreConfig(
        d_model=16, d_kv=8, d_ff=16, num_layers=1, num_heads=2, initializer_factor=1.0
    )
    config.chronos_config, config.chronos_pipeline_class = (
        sizes | {"quantiles": DECILES, "use_reg_token": True},
        "Chronos2Pipeline",
    )
    Chronos2Pipeline(Chronos2Model(config)).save_pretrained(tmp_path)
    chronos, x, mode = Chronos(str(tmp_path)), np.arange(106.0) % 5, np.array(["on", "off"] * 53)
    plain, warmer = (
        chronos(Question(FRAME.y.to_numpy()[:100], {"x": each, "mode": mode}, 6)).quantiles
        for each in (x, np.append(x[:100], [9.0] * 5 + [np.nan]))
    )
    assert plain.shape == (6, 9)
    assert not np.allclose(plain, warmer)


def test_the_command_by_name_gains_on_the_devices_own_forecast(tmp_path):
    FRAME[:300].to_csv(tmp_path / "a.csv", index=False)
    assert run("fit", "a.csv", *FLAGS, "--pretrained", NAME, "--out=m.json", cwd=tmp_path).code == 0
    FRAME.to_csv(tmp_path / "a.csv", index=False)
    origins = np.arange(600, 890, 7)
    (tmp_path / "times").write_text("\n".join(each.isoformat() for each in FRAME.time[origins]))
    mixed, own, failed = (
        run("predict", "m.json", "a.csv", "--origins=times", *more, cwd=tmp_path)
        for more in ([], ["--pretrained=none"], ["--pretrained=."])
    )
    assert (mixed.code, mixed.err) == (0, "")
    with_it, without = (loss(pd.read_csv(io.StringIO(each.out)).to_numpy(), origins) for each in (mixed, own))
    assert with_it < 0.7 * without
    assert (failed.code, failed.out) == (0, own.out)
    assert "device's own, without the pretrained '.': it cannot be loaded" in failed.err


def test_python_from_a_folder_in_the_first_days_at_levels_beyond_the_models(folder):
    options, frame = OPTIONS | {"tau": [0.01, 0.5, 0.99], "horizon": "1h,80h"}, FRAME[:600].assign(id="a")
    young = FRAME[:72].assign(id="new")
    mixed, own = (
        Forecaster(**options, pretrained=name).fit(frame, id_col="id", target_col="y")
        for name in (folder, None)
    )
    found, plain = (each.forecast(young).iloc[:, 2:].to_numpy() for each in (mixed, own))
    assert (np.diff(found) > 0).all()
    assert not np.allclose(found, plain)
    with pytest.warns(UserWarning, match="cautious"):
        assert 0 < mixed.summary(above=FRAME.y.median()).iloc[0, -1] <= 1


async def test_an_agent_mixes_it_in_and_outlives_its_hang_and_its_crash(tmp_path, folder, monkeypatch):
    async def post(rows):
        readings = [{"time": FRAME.time[each].isoformat(), "y": FRAME.y[each]} for each in np.ravel(rows)]
        assert (await agents.request("a", "POST", "/v1/readings", json=readings)).status == 200
        return await agents.get("a", "/v1/forecast")

    def lack(forecast):
        return "".join(text for text in forecast["warnings"] if "pretrained" in text)

    async def is_mixed():
        return not lack(await agents.get("a", "/v1/forecast"))

    async def problems():
        return (await agents.get("a", "/v1/status"))["problems"]

    def quantiles(forecasts):
        return [[each["quantiles"] for each in forecast["horizons"]] for forecast in forecasts]

    monkeypatch.setattr(consultant, "FIRST_RETRY", 0.0)
    model, network = MODEL | {"pretrained": folder}, {"refit_interval": 3600}
    async with Agents(tmp_path, "a", model=model, network=network) as agents:
        FRAME[:300].to_csv(agents.data_path("a"), index=False)
        agents.start("a")
        await agents.wait_for_model()
        await post(range(300, 851))
        await eventually(is_mixed, "a mixed forecast")
        mixed = [await post(row) for row in range(851, 871)]
        assert not any(map(lack, mixed))

        [process] = (each for each in psutil.Process().children() if consultant.__name__ in each.cmdline())
        process.send_signal(signal.SIGSTOP)
        own = [await post(row) for row in range(871, 891)]
        assert all("has not answered yet" in lack(each) for each in own)
        assert loss(quantiles(mixed), range(851, 871)) < 0.7 * loss(quantiles(own), range(871, 891))

        process.kill()
        await post(891)
        await eventually(is_mixed, "a mixed forecast from a new process")
        assert not await problems()
        [process] = (each for each in psutil.Process().children() if consultant.__name__ in each.cmdline())
    assert not psutil.wait_procs([process], timeout=30)[1]
