import pytest

from dsad_errors import InputError
from dsad_service.listen import Listen
from dsad_service.security import Security, read_token
from dsad_service.server import serve
from support.echo_service import ask, echo_app, link_status

TOKEN = "correct-horse"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
async def open_url():
    async with serve(echo_app(Security(), max_body=1000), Listen()) as url:
        yield url


@pytest.fixture
async def token_url():
    async with serve(echo_app(Security(TOKEN)), Listen()) as url:
        yield url


@pytest.mark.parametrize("path", ["/healthz", "/", "/static/app.js"])
async def test_health_and_static_files_need_no_token(token_url, path):
    assert await ask(token_url + path) == (200, "hello")


@pytest.mark.parametrize("header", [None, "Bearer", "Bearer wrong", f"Bearer {TOKEN}x", "Bearer é", TOKEN])
async def test_everything_else_answers_401_without_the_token(token_url, header):
    headers = {"Authorization": header} if header else {}
    for method, path in [("GET", "/v1/status"), ("POST", "/v1/echo"), ("GET", "/nowhere"), ("POST", "/")]:
        status, body = await ask(token_url + path, method, headers=headers)
        assert status == 401
        assert "token" in body["error"]
        assert TOKEN not in body["error"]
    assert await link_status(token_url, headers=headers) == 401


async def test_the_token_opens_routes_and_links(token_url):
    assert await ask(f"{token_url}/v1/echo", "POST", json=[1], headers=BEARER) == (200, [1])
    assert await link_status(token_url, **Security(TOKEN).dial_agent(token_url, "a")) == 101


@pytest.mark.parametrize("origin", ["https://example.org", "null", "http://127.0.0.1:1"])
async def test_a_page_of_another_origin_can_neither_write_nor_link(open_url, origin):
    status, body = await ask(f"{open_url}/v1/echo", "POST", data="[1]", headers={"Origin": origin})
    assert (status, body) == (403, {"error": "a web page of another origin may not use this service"})
    assert await link_status(open_url, origin=origin) == 403


async def test_the_services_own_page_may_write_even_behind_a_proxy(open_url):
    proxied = {"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}
    for headers in ({"Origin": open_url}, proxied):
        assert await ask(f"{open_url}/v1/echo", "POST", data="[1]", headers=headers) == (200, [1])


@pytest.mark.parametrize(
    ("host", "expected"),
    [
        ("rebound.example:80", 403),
        ("127.0.0.1.example", 403),
        ("[", 403),
        ("LocalHost:1", 200),
        ("[::1]:1", 200),
    ],
)
async def test_a_rebound_name_is_refused_when_there_is_no_token(open_url, token_url, host, expected):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert (await ask(f"{open_url}/v1/status", headers=headers))[0] == expected
    assert (await ask(f"{token_url}/v1/status", headers=headers | BEARER))[0] == 200


async def chunks():
    yield b" " * 2000


@pytest.mark.parametrize(
    ("method", "path", "options", "status", "reason"),
    [
        ("GET", "/nowhere", {}, 404, "no route '/nowhere'"),
        ("GET", "/v1/echo", {}, 405, "takes POST, not GET"),
        ("GET", "/v1/broken", {}, 500, "internal error"),
        ("POST", "/v1/echo", {"data": "{"}, 400, "not JSON"),
        ("POST", "/v1/echo", {"data": b"\xff\xff\xff"}, 400, "not JSON"),
        ("POST", "/v1/echo", {"data": "[NaN]"}, 400, "holds NaN"),
        ("POST", "/v1/echo", {"data": '{"a": 1, "a": 2}'}, 400, "'a' twice"),
        ("POST", "/v1/echo", {"data": " " * 1001}, 413, "limit of 1,000 bytes"),
        ("POST", "/v1/echo", {"data": chunks()}, 413, "limit of 1,000 bytes"),
        ("POST", "/v1/echo", {"data": "[1]", "headers": {"Content-Encoding": "gzip"}}, 400, "not encoded"),
    ],
)
async def test_every_refusal_is_json_with_a_reason(open_url, method, path, options, status, reason):
    answered, body = await ask(open_url + path, method, **options)
    assert answered == status
    assert reason in body["error"]


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.delenv("DSAD_TOKEN", raising=False)
    monkeypatch.delenv("DSAD_TOKEN_FILE", raising=False)
    return monkeypatch


def test_the_token_comes_from_a_variable_or_a_file(environment, tmp_path):
    assert read_token() is None
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-8-sig")
    environment.setenv("DSAD_TOKEN_FILE", str(tmp_path / "token"))
    assert read_token() == TOKEN
    environment.setenv("DSAD_TOKEN", "another")
    with pytest.raises(InputError, match="not both"):
        read_token()
    environment.delenv("DSAD_TOKEN_FILE")
    assert read_token() == "another"
    assert "another" not in repr(Security.for_agent("a"))


@pytest.mark.parametrize("token", ["", "  ", "two words", "sécret", "x" * 1025])
def test_an_unusable_token_does_not_switch_the_guard_off(environment, token):
    environment.setenv("DSAD_TOKEN", token)
    with pytest.raises(InputError, match=r"^DSAD_TOKEN must hold 1 to 1024 ASCII characters, no spaces$"):
        read_token()


@pytest.mark.parametrize("path", ["", "/no/such/file"])
def test_nor_does_an_unusable_token_file(environment, path):
    environment.setenv("DSAD_TOKEN_FILE", path)
    with pytest.raises(InputError, match="cannot read DSAD_TOKEN_FILE"):
        read_token()
