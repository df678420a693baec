"""A generated network under Compose v2, with a broker that wants a password.

The image is empty, and this machine's own programs are mounted into it, so nothing has to be built.
"""

import io
import json
import secrets
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import pytest
import yaml

from support.image import require_docker, run
from support.outside import ROOT, conda_program, program
from support.waiting import wait_until

OUT = Path("dsad-network")
PASSWORD = "a $ecret #1"


@pytest.fixture
def image():
    require_docker()
    name, archive = f"dsad-test-{secrets.token_hex(4)}", io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for folder in filter(Path.is_symlink, map(Path, ("/bin", "/lib", "/lib64"))):
            tar.add(folder)
        state = tarfile.TarInfo("var/lib/dsad")
        state.type, state.mode = tarfile.DIRTYPE, 0o777
        tar.addfile(state)
    settings = [
        f"ENTRYPOINT {json.dumps([sys.executable, '-m', 'dsad'])}",
        "ENV DSAD_LISTEN=[::]:8100 DSAD_STATE_DIR=/var/lib/dsad",
        "USER 10001:10001",
    ]
    command = ["docker", "import", *(f"--change={each}" for each in settings), "-", name]
    subprocess.run(command, input=archive.getvalue(), capture_output=True, check=True)
    yield name
    run("docker", "rmi", name)


def test_the_agents_fit_and_only_the_one_with_the_password_gets_it(init, image):
    compose, mosquitto = [conda_program("docker-compose"), "--project-directory", OUT], program("mosquitto")
    for device in "ab":
        Path(f"{device}.csv").write_text("x,level\n" + "".join(f"{x * 7 % 11},{x % 5}\n" for x in range(30)))
    code, printed = init("a.csv", "b.csv", "--target", "level", "--image", image, "--mqtt", "roof@broker")
    assert (code, "write it to dsad-network/secrets/agents/*/mqtt-password" in printed) == (0, True), printed
    (OUT / "secrets/agents/a/mqtt-password").write_text(f"{PASSWORD}\n")

    Path("broker").mkdir()
    run(program("mosquitto_passwd"), "-c", "-b", "broker/users", "roof", PASSWORD)
    Path("broker/users").chmod(0o644)
    Path("broker/conf").write_text("listener 1883\npassword_file /broker/users\n")
    libraries = {str(Path(each).resolve()) for each in sys.path if each.endswith("site-packages")}
    folders = {"/usr", sys.prefix, sysconfig.get_config_var("installed_base"), str(ROOT), *libraries}
    mounts = [f"{folder}:{folder}:ro" for folder in sorted(folders)]
    broker = {
        "image": image,
        "entrypoint": [mosquitto, "-c", "/broker/conf"],
        "volumes": [*mounts, "../broker:/broker:ro"],
    }
    services = {"a": {"volumes": mounts}, "b": {"volumes": mounts}, "broker": broker}
    (OUT / "compose.override.yaml").write_text(yaml.safe_dump({"services": services}))
    with (OUT / ".env").open("a") as file:
        file.write("DSAD_PORT=\n")  # any free one

    def has_logged(service, text):
        return wait_until(lambda: text in run(*compose, "logs", service), text, lambda: run(*compose, "logs"))

    try:
        run(*compose, "up", "-d")
        has_logged("b", ": 60 rows")
        has_logged("broker", "u'roof'")
        has_logged("b", "Not authorized")
        assert "Not authorized" not in run(*compose, "logs", "a")
        search = ["sh", "-c", "grep -rl 'ecret #' /etc/dsad /run/dsad /proc/1/environ || true"]
        found = [run(*compose, "exec", "-T", device, *search) for device in "ab"]
        assert found == ["/run/dsad/mqtt-password", ""]
    finally:
        run(*compose, "down", "--volumes", "--timeout", "0")
