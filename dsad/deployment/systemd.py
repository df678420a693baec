"""The unit for bare devices, and each device's settings beside its credentials."""

import re
from importlib import resources

from dsad.deployment.credentials import agent_folder
from dsad.deployment.files import Output
from dsad.deployment.plan import CONFIG_FILE, Plan, PlannedDevice
from dsad_transport.listen import Listen

UNIT_FILE = "dsad-agent.service"


def write(plan: Plan, output: Output) -> list[str]:
    """Write the files, and say what to do next."""
    output.replace(UNIT_FILE, resources.files("dsad.deployment").joinpath(UNIT_FILE).read_text("utf-8"))
    for device in plan.devices:
        name = f"{agent_folder(device)}/agent.env"
        output.replace(name, _settings(plan, device, (output.read(name) or b"").decode(errors="replace")))
    return [
        f"# On each device, with dsad in /opt/dsad and a copy of its own folder, {CONFIG_FILE} and the unit:",
        f"install -D -m 600 -t /etc/dsad {plan.devices[0].name}/*",
        f"install -m 644 -t /etc/dsad {CONFIG_FILE}",
        f"install -m 644 -t /etc/systemd/system {UNIT_FILE}",
        "systemctl enable --now dsad-agent",
    ]


def _settings(plan: Plan, device: PlannedDevice, present: str) -> str:
    """With the variables that were added by hand."""
    url = plan.config.agents[device.id]
    # Not the URL's host: on the device itself that name often stands for loopback.
    listen = Listen("::", Listen.from_url(url).port) if url else Listen(port=8100)
    variables = {"DSAD_ID": device.id, "DSAD_CONFIG": f"/etc/dsad/{CONFIG_FILE}", "DSAD_LISTEN": str(listen)}
    if device.data is not None:
        variables["DSAD_DATA"] = f"{plan.data_dir}/{device.data.name}"
    variables |= plan.variables_of(device)
    lines = [f"{name}={_quoted(value)}" for name, value in variables.items()]
    lines += [
        line[0]
        for line in re.finditer(r"^(\w+)=.*", present, re.MULTILINE)
        if line[1] not in {*variables, *plan.withdrawn}
    ]
    if not any(line.startswith("DSAD_DATA=") for line in lines):
        lines.append(f"#DSAD_DATA={_quoted(f'{plan.data_dir}/readings.csv')}")
    return "\n".join(lines) + "\n"


def _quoted(value: str) -> str:
    return '"' + re.sub(r'["\\`$]', r"\\\g<0>", value) + '"'
