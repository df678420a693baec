"""The unit for bare devices, and each device's settings beside its credentials."""

import re
from importlib import resources

from dsad.deployment.credentials import agent_folder
from dsad.deployment.files import Output
from dsad.deployment.plan import CONFIG_FILE, Plan, PlannedDevice
from dsad_errors.wording import listing
from dsad_service.listen import Listen

UNIT_FILE = "dsad-agent.service"
OWN_FILE = "override.env for variables, or else a drop-in of the unit"
_LOCAL_PORT = 8100
_CERTIFICATES = re.compile(r" DSAD_TLS_DIR=%d|LoadCredential=(ca|tls)\..*\n")


def generate(plan: Plan) -> dict[str, str]:
    unit = resources.files("dsad.deployment").joinpath(UNIT_FILE).read_text("utf-8")
    if plan.token_only:
        unit = _CERTIFICATES.sub("", unit)
    settings = {f"{agent_folder(device)}/agent.env": _settings(plan, device) for device in plan.devices}
    return {UNIT_FILE: unit, **settings}


def prepare(plan: Plan, output: Output) -> list[str]:
    """Say what to do next."""
    if clear := [device for device, url in plan.config.agents.items() if url and url.startswith("http://")]:
        output.notes.append(f"beware     the token travels in clear to {listing(clear)}: use a VPN")
    return [
        f"# On each device, with dsad in /opt/dsad and a copy of its own folder, {CONFIG_FILE} and the unit:",
        f"install -D -m 600 -t /etc/dsad {plan.devices[0].name}/*",
        f"install -m 644 -t /etc/dsad {CONFIG_FILE}",
        f"install -m 644 -t /etc/systemd/system {UNIT_FILE}",
        "systemctl enable --now dsad-agent",
        *(
            f"# On {device}, have a proxy pass {url} on to http://{_listen(url, True)}"
            for device, url in plan.config.agents.items()
            if _is_proxied(url, plan.token_only)
        ),
    ]


def _settings(plan: Plan, device: PlannedDevice) -> str:
    listen = _listen(plan.config.agents[device.id], plan.token_only)
    variables = {"DSAD_ID": device.id, "DSAD_CONFIG": f"/etc/dsad/{CONFIG_FILE}", "DSAD_LISTEN": str(listen)}
    if device.data is not None:
        variables["DSAD_DATA"] = f"{plan.data_dir.rstrip('/')}/{device.data.name}"
    variables |= plan.variables_of(device)
    return "".join(f"{name}={_quoted(value)}\n" for name, value in variables.items())


def _listen(url: str | None, token_only: bool) -> Listen:
    if not url:
        return Listen(port=_LOCAL_PORT)
    port = Listen.from_url(url).port
    if _is_proxied(url, token_only):  # the proxy has that port, and nobody else may reach the plain one
        return Listen(port=_LOCAL_PORT + (port == _LOCAL_PORT))
    # Not the URL's host: on the device itself that name often stands for loopback.
    return Listen("::", port)


def _is_proxied(url: str | None, token_only: bool) -> bool:
    return token_only and (url or "").startswith("https://")


def _quoted(value: str) -> str:
    return '"' + re.sub(r'["\\`$]', r"\\\g<0>", value) + '"'
