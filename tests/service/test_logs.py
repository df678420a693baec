import json
import logging

import pytest

from dsad_service.logs import start_logging


@pytest.fixture(autouse=True)
def own_root_logger(monkeypatch):
    level = logging.root.level
    monkeypatch.setattr(logging.root, "handlers", [])
    yield
    logging.root.setLevel(level)
    logging.captureWarnings(False)


def log_a_failure(token):
    try:
        raise ValueError(f"Bearer {token}")
    except ValueError:
        logging.getLogger("dsad_agent.x").exception("peer said %s", f"{token}\nforged \x1b[2J")


def test_a_json_line_holds_its_fields_and_no_secret(capsys):
    start_logging("json", "info", ['hu"sh', None], agent="a")
    logging.debug("not shown")
    log_a_failure('hu"sh')
    line = json.loads(capsys.readouterr().err)
    assert (line["level"], line["agent"], line["logger"]) == ("error", "a", "dsad_agent.x")
    assert line["message"] == "peer said [secret]\nforged \x1b[2J"
    assert line["traceback"].endswith("ValueError: Bearer [secret]")


def test_text_cannot_forge_a_line_or_steer_the_terminal(capsys):
    start_logging("text", "info", ["hush"])
    log_a_failure("hush")
    first, *trace = capsys.readouterr().err.splitlines()
    assert first.endswith(r"error   peer said [secret]\nforged \x1b[2J")
    assert trace[-1] == "    ValueError: Bearer [secret]"
