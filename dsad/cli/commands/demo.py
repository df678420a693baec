"""`dsad demo`: real agent processes on generated readings whose true model is known."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsad.cli import model_options as options
from dsad.cli.progress import progress_bar
from dsad.cli.stopping import exit_on_sigterm, until_stopped
from dsad.cli.tables import table
from dsad.cli.terminal import show, tell
from dsad_errors import InputError

if TYPE_CHECKING:
    from dsad.demo.readings import Sensor
    from dsad.launcher import LocalNetwork
    from dsad_model.document import Model
    from dsad_model.settings import ModelConfig

MAX_SENSORS = 100
WINDOW_ROWS = 5_000


def command(
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep running: stream readings and serve the dashboard.")
    ] = False,
    devices: Annotated[int, typer.Option(metavar="N", min=1, max=MAX_SENSORS, help="How many sensors.")] = 6,
    as_json: options.Json = False,
    write: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Start no agents: write the sensors' files here.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="ID", help="With --write: only this sensor, such as sensor-3.")
    ] = None,
    stream: Annotated[
        bool, typer.Option("--stream", help="With --write: go on appending readings, as a logger does.")
    ] = False,
) -> None:
    """Run real agents on generated data, beside the known truth."""
    if write is None and (stream or device):
        raise InputError("--stream and --device go with --write DIR")
    if [serve, as_json, write is not None].count(True) > 1:
        raise InputError("give only one of --serve, --json and --write")
    if write is not None:
        _write([_number_of(device)] if device else list(range(1, devices + 1)), write, stream)
    elif serve:
        with until_stopped():
            _serve(devices)
    else:
        _fit_once(devices, as_json)


def _fit_once(devices: int, as_json: bool) -> None:
    from dsad.cli.summary import require_convergence
    from dsad.demo.readings import TARGET, Sensor
    from dsad.launcher import PATIENT, LocalNetwork
    from dsad_model.settings import ModelConfig

    config = ModelConfig.parse({"target": TARGET})
    with exit_on_sigterm(), LocalNetwork() as network:
        sensors = [Sensor(number, network.directory) for number in range(1, devices + 1)]
        model = _launch(network, sensors, config, PATIENT, [])
    show(model.to_json(indent=2) if as_json else _beside_the_truth(model))
    tell(
        "Next: `dsad fit FILE... --target COL --terms auto` for your data, or `dsad demo --serve` for the "
        "live dashboard."
    )
    require_convergence(model, config)


def _serve(devices: int) -> None:
    from dsad.demo import readings
    from dsad.demo.neighbourhood import LIVE_MODEL, NearbySensor
    from dsad.launcher import LocalNetwork
    from dsad_model.settings import ModelConfig

    config = ModelConfig.parse(LIVE_MODEL)
    # Without a token, as any agent on loopback may be, so that the address alone opens the dashboard.
    with LocalNetwork(secured=False) as network:
        settings = {"peer_timeout": 30.0 + devices, "refit_interval": 5.0, "report_interval": 0.0}
        began = time.time()
        sensors = [NearbySensor(number, network.directory, began) for number in range(1, devices + 1)]
        _launch(network, sensors, config, settings, [f"--window-rows={WINDOW_ROWS}"])
        drifting = [sensor.name for sensor in sensors if sensor.drifts]
        url = network.agents[(drifting or [sensors[0].name])[0]].client.url
        show(f"Dashboard: {url}/\nTerminal:  dsad status {url} --watch")
        tell("Readings are streaming in. Press Ctrl-C to stop.")
        for name in drifting:
            tell(f"{name} will drift, and be flagged after about a minute.")
        for name in (sensor.name for sensor in sensors if sensor.dies and devices > 1):
            estimate = f"{network.agents[name].client.url}/v1/estimate"
            tell(f"{name} will die, and its neighbours will stand in for it: {estimate}")
        readings.stream(sensors, network.require_alive)


def _launch(
    network: "LocalNetwork",
    sensors: Sequence["Sensor"],
    config: "ModelConfig",
    settings: dict[str, float],
    flags: list[str],
) -> "Model":
    from dsad.cli.summary import progress_of
    from dsad.demo.readings import FIRST_ROWS
    from dsad_service.topology import shape_edges

    tell(
        f"Starting a ring of agent processes: {len(sensors)} sensors, each with {FIRST_ROWS} readings "
        "of its own."
    )
    for sensor in sensors:
        sensor.create_file()
    files = {sensor.name: sensor.path for sensor in sensors}
    with progress_bar() as update:
        update("starting the agents", None)
        network.start(files, shape_edges("ring", list(files)), config, settings=settings, flags=flags)
        return network.wait_for_model(lambda status: update(*progress_of(status, config)))


def _beside_the_truth(model: "Model") -> str:
    from dsad.demo.readings import CHANNELS, INTERCEPT
    from dsad.report import contents

    fit = model.fits[0]
    truth = {name: channel.slope for name, channel in CHANNELS.items()}
    found = sum((fit.coefficients[name] == 0) == (slope == 0) for name, slope in truth.items())
    truth[contents.INTERCEPT] = INTERCEPT
    rows = [
        [term, contents.number(truth[term]), value, interval]
        for term, value, _, interval in contents.coefficients(model, fit).rows
    ]
    return (
        f"{contents.headline(model)}\n\n{contents.fit_title(fit)}\n{contents.fit_outcome(model, fit)}\n\n"
        f"{table(['term', 'truth', 'fitted', '95% interval'], rows)}\n\n"
        f"{found} of {len(CHANNELS)} features were rightly kept or set to zero. Sensors sent sums and "
        "coefficients, not rows."
    )


def _write(numbers: list[int], directory: Path, stream: bool) -> None:
    from dsad.demo import readings

    sensors = [readings.Sensor(number, directory) for number in numbers]
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for sensor in sensors:
            sensor.create_file()
        tell(f"The readings are in {directory}; their target is {readings.TARGET}.")
        if stream:
            with until_stopped():
                readings.stream(sensors)
    except OSError as error:
        raise InputError(f"--write: cannot write {error.filename or directory}: {error.strerror}") from None


def _number_of(device: str) -> int:
    from dsad.demo.readings import sensor_name

    numbers = {sensor_name(number): number for number in range(1, MAX_SENSORS + 1)}
    if device not in numbers:
        raise InputError(f"--device must be {sensor_name(1)} to {sensor_name(MAX_SENSORS)}, not {device!r}")
    return numbers[device]
