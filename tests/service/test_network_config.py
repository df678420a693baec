import re

import pytest

from dsad_errors import InputError
from dsad_service.assignment import Assignment
from dsad_service.network_config import NetworkConfig

MODEL = '[model]\ntarget = "PM2.5"\n'
AGENTS = '[agents]\na = "http://127.0.0.1:8101"\nb = "http://127.0.0.1:8102/"\nc = ""\n'
FULL = f"""{MODEL}features = ["SO2", "µg"]  # größe
tau = [0.9]
lambda = 0.01

[network]
topology = "path"
peer_timeout = 12

{AGENTS}"""


def parse(text):
    return NetworkConfig.from_toml(text if isinstance(text, bytes) else text.encode(), "network.toml")


def test_an_agent_gets_its_part():
    part = parse(FULL).assignment("b")
    assert (part.url, part.roster, part.peer_timeout) == ("http://127.0.0.1:8102", ("a", "b", "c"), 12)
    assert part.neighbours == {"a": "http://127.0.0.1:8101", "c": None}
    assert (part.model.tau, part.model.lambda_) == ((0.9,), 0.01)
    assert Assignment.model_validate_json(part.model_dump_json(by_alias=True)) == part


@pytest.mark.parametrize(
    ("layout", "edges"),
    [
        ("", ["ab", "ac", "bc"]),
        ('topology = "star"', ["ab", "ac"]),
        ('edges = [["c", "a"], ["c", "b"]]', ["ac", "bc"]),
        ("radius = 5\npositions = {a = [0, 0], b = [3, 4], c = [6, 8]}", ["ab", "bc"]),
        ("radius = 120\ncoordinates = {a = [0, 0], b = [0, 2], c = [0, 1]}", ["ac", "bc"]),
    ],
)
def test_each_layout_is_read_and_written_back(layout, edges):
    config = parse(f"{MODEL}[network]\n{layout}\n{AGENTS}")
    assert ["".join(edge) for edge in config.edges()] == edges
    assert parse(config.to_toml()) == config


def test_without_agents_the_edges_name_the_devices():
    assert parse(f"{MODEL}[network]\nedges = [[2, 1], [1, 3]]").roster == ("2", "1", "3")
    assert parse(MODEL).roster == ()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_however_an_editor_saves_it(encoding, line_end):
    assert parse(FULL.replace("\n", line_end).encode(encoding)) == parse(FULL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "model is required"),
        (FULL.encode("cp1252"), "save the file as UTF-8"),
        pytest.param(" " * (8 * 2**20 + 1), "at most 8 MiB", id="too large"),
        pytest.param("a = " + "[" * 9000, "not valid TOML", id="too deep"),
        ("[model]\ntarget = “y”", "not valid TOML: Invalid value (at line 2, column 10)"),
        (f"{MODEL}tau = 0,9\n", "at line 3, column 8"),
        ('target = "y"', "target belongs below a [model] line"),
        (f"{MODEL}peer_timeout = 3", "peer_timeout belongs below a [network] line"),
        (AGENTS, "model is required"),
        (f"{MODEL}[agent]", "unknown key 'agent'. Did you mean 'agents'?"),
        (f"{MODEL}[network]\npeer_timout = 3", "unknown key 'peer_timout'. Did you mean 'peer_timeout'?"),
        (f"{MODEL}[network]\npeer_timeout = 0", "network.peer_timeout: input should be greater than 0"),
        (f"{MODEL}[network]\npeer_timeout = inf", "network.peer_timeout: input should be a finite number"),
        (f'{MODEL}[network]\ntopology = "mesh"', "'ring', 'path', 'star' or 'complete', not 'mesh'"),
        (f'{MODEL}[network]\ntopology = "ring"\nedges = [["a", "b"]]', "give topology or edges, not both"),
        (f'{MODEL}[network]\nedges = ["a", "b"]', "each edge is a pair of ids"),
        (f'{MODEL}[network]\nedges = [["a", "b"]]\n{AGENTS}', "disconnected"),
        (f"{MODEL}[network]\nradius = 1", "radius and positions"),
        (f"{MODEL}[network]\nradius = 1\npositions = {{a = [0, 0]}}\n{AGENTS}", "'b' has no position"),
        (f"{MODEL}[network]\nradius = 1\ncoordinates = {{a = [116, 40]}}", "[latitude, longitude]"),
        (f'{MODEL}[agents]\na = "127.0.0.1:8101"', "agents.a: '127.0.0.1:8101' is not a URL"),
        (f'{MODEL}[agents]\na = "http://host:99999"', "is not a URL"),
        (f'{MODEL}[agents]\na = "http://user:hunter2@host"', "may not hold a user name"),
        (f'{MODEL}[agents]\na = "http://h:1"\nb = "http://h:1/"', "'a' and 'b' have the same URL"),
        (f'{MODEL}[agents]\nsite.1 = "http://h:1"', 'quote an id with a dot: "site.1"'),
        (f'{MODEL}[agents]\n"a\\n" = "http://h:1"', "cannot be printed"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(InputError, match=f"^network.toml: (?s:.*){re.escape(message)}") as refusal:
        parse(text)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "device", "message"),
    [
        (MODEL, "a", "no [agents] table"),
        (FULL, "A", "'A' is not in the config's [agents]. Did you mean 'a'?"),
        (f'{MODEL}[agents]\na = ""\nb = ""', "a", "neither has a URL"),
    ],
)
def test_an_agent_with_no_part_is_told_why(text, device, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse(text).assignment(device)
