"""`dsad demo`: real agent processes on generated readings whose true model is known."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from dsad.cli.options import Json, flag, switch
from dsad.cli.tables import table
from dsad.cli.terminal import exit_on_sigterm, progress_bar, show, tell, until_stopped
from dsad.demo import CHANNELS, FIRST_ROWS, INTERCEPT, TARGET, NearbySensor, Sensor, append_readings
from dsad_errors import InputError

if TYPE_CHECKING:
    from dsad_model.document import Model

MAX_SENSORS = 100
LIVE_MODEL = {"tau": [0.1, 0.5, 0.9], "terms": "auto", "neighbour_readings": True}


def demo(
    serve: Annotated[bool, switch("--serve", "Go on: stream readings and serve the dashboard.")] = False,
    devices: Annotated[int, flag("N", "How many sensors.", min=1, max=MAX_SENSORS)] = 6,
    as_json: Json = False,
    write: Annotated[Path | None, flag("DIR", "Start no agents: write the sensors' files here.")] = None,
    device: Annotated[str | None, flag("ID", "With --write: only this sensor, such as sensor-3.")] = None,
    stream: Annotated[bool, switch("--stream", "With --write: go on appending, as a logger does.")] = False,
) -> None:
    """Run real agents on generated data, beside the known truth."""
    if write is None and (stream or device):
        raise InputError("--stream and --device go with --write DIR")
    if [serve, as_json, write is not None].count(True) > 1:
        raise InputError("give only one of --serve, --json and --write")
    if write is not None:
        return _write(write, device, devices, stream)
    with until_stopped() if serve else exit_on_sigterm():
        _run_agents(devices, serve, as_json)


def _run_agents(devices: int, serve: bool, as_json: bool) -> None:
    # Imported here, as --write runs beside every agent of the Compose demo and must stay small.
    from dsad.cli.summary import progress_of, require_convergence
    from dsad.launcher import PATIENT, LocalNetwork
    from dsad_model.settings import ModelConfig
    from dsad_service.topology import shape_edges

    config = ModelConfig.parse({"target": TARGET, **(LIVE_MODEL if serve else {})})
    live = {"peer_timeout": 30.0 + devices, "refit_interval": 5.0, "report_interval": 0.0}
    settings, flags = (live, ["--window-rows=5000"]) if serve else (PATIENT, [])
    tell(
        f"Starting a ring of agent processes: {devices} sensors, each with {FIRST_ROWS} readings of its own."
    )
    # With no token, the address alone opens the dashboard.
    with LocalNetwork(secured=not serve) as network:
        folder, began = network.directory, time.time()
        sensors = [
            NearbySensor(n, folder, began) if serve else Sensor(n, folder) for n in range(1, devices + 1)
        ]
        files = {sensor.name: sensor.create_file() for sensor in sensors}
        with progress_bar() as update:
            update("starting the agents", None)
            network.start(files, shape_edges("ring", list(files)), config, settings=settings, flags=flags)
            model = network.wait_for_model(lambda status: update(*progress_of(status, config)))
        if serve:
            _point_to({sensor: network.agents[sensor.name].client.url for sensor in sensors})
            append_readings(sensors, network.require_alive)
    show(model.to_json(indent=2) if as_json else _beside_the_truth(model))
    tell(
        "Next: `dsad fit FILE... --target COL --terms auto` for your data, or `dsad demo --serve` for the "
        "live dashboard."
    )
    require_convergence(model, config)


def _point_to(urls: dict[Sensor, str]) -> None:
    shown = urls[max(urls, key=lambda sensor: sensor.drifts)]
    show(f"Dashboard: {shown}/\nTerminal:  dsad status {shown} --watch")
    tell("Readings are streaming in. Press Ctrl-C to stop.")
    for sensor, url in reversed(urls.items()):
        if sensor.drifts:
            tell(f"{sensor.name} will drift, and be flagged after about a minute.")
        if sensor.dies and len(urls) > 1:
            tell(f"{sensor.name} will die, and its neighbours will stand in for it: {url}/v1/estimate")


def _beside_the_truth(model: "Model") -> str:
    from dsad.cli.summary import text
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
        f"{contents.headline(model)}\n\n{text(contents.levels(model))}\n\n"
        f"{table(['term', 'truth', 'fitted', '95% interval'], rows)}\n\n"
        f"{found} of {len(CHANNELS)} features were rightly kept or set to zero. Sensors sent sums and "
        "coefficients, not rows."
    )


def _write(directory: Path, device: str | None, devices: int, stream: bool) -> None:
    numbers = {f"sensor-{number}": number for number in range(1, MAX_SENSORS + 1)}
    if device and device not in numbers:
        raise InputError(f"--device must be sensor-1 to sensor-{MAX_SENSORS}, not {device!r}")
    sensors = [
        Sensor(number, directory) for number in ([numbers[device]] if device else range(1, devices + 1))
    ]
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for sensor in sensors:
            sensor.create_file()
        tell(f"The readings are in {directory}; their target is {TARGET}.")
        if stream:
            with until_stopped():
                append_readings(sensors)
    except OSError as error:
        raise InputError(f"--write: cannot write {error.filename or directory}: {error.strerror}") from None
