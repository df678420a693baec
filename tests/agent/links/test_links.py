"""Links between two meshes, with a recorder in place of the state machine."""

import asyncio
import logging
import math
from contextlib import AsyncExitStack, asynccontextmanager

import aiohttp
import pytest

from dsad_agent.links import link as link_module
from dsad_agent.links import watchdog
from dsad_agent.links.handshake import LINK_PATH, identify
from dsad_agent.links.keeper import MAX_CONNECTIONS
from dsad_agent.links.mesh import Mesh
from dsad_agent.links.timing import Timing
from dsad_agent.links.watchdog import own_address
from dsad_agent.tasks import FIRST_DELAY, Backoff
from dsad_errors.limits import MAX_FRAME_BYTES
from dsad_service.guard import create_app
from dsad_service.listen import Listen
from dsad_service.security import Security
from dsad_service.server import serve
from support.waiting import eventually
from support.wiretap import Wiretap


class End:
    def __init__(self):
        self.ups, self.downs, self.frames = [], [], []
        self.waits = False

    def is_waiting(self):
        return self.waits

    def link_up(self, link):
        assert len(self.ups) == len(self.downs)
        self.ups.append(link)

    def link_down(self, link):
        self.downs.append(link)

    async def receive(self, link, frame):
        self.frames.append(frame)

    @property
    def link(self):
        return self.ups[-1] if len(self.ups) > len(self.downs) else None


@asynccontextmanager
async def open_end(name, peer_timeout=60.0, token=None, heartbeat_interval=None):
    end, security = End(), Security(token)
    async with asyncio.TaskGroup() as tasks:
        end.mesh = Mesh(name, security, Timing(peer_timeout, heartbeat_interval), end, tasks)

        async def link(request):
            return await end.mesh.accept(identify(request, name), request)

        app = create_app(security)
        app.router.add_get(LINK_PATH, link)
        async with serve(app, Listen()) as end.url:
            try:
                yield end
            finally:
                end.mesh.close()


@asynccontextmanager
async def linked_pair(peer_timeout=60.0, heartbeat_interval=None, wiretap=Wiretap):
    """`a` dials `b` through a wiretap."""
    async with (
        open_end("a", peer_timeout, heartbeat_interval=heartbeat_interval) as a,
        open_end("b", peer_timeout, heartbeat_interval=heartbeat_interval) as b,
        wiretap(b.url) as tap,
    ):
        a.mesh.set_neighbours({"b": tap.url})
        b.mesh.set_neighbours({"a": None})
        await eventually(lambda: a.link and b.link)
        yield a, b, tap


@asynccontextmanager
async def dialled_by_hand(end, own="b", to="a"):
    url = f"{end.url}{LINK_PATH}?from={own}&to={to}"
    async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
        yield socket


async def test_a_double_dial_gives_one_link_that_never_flaps():
    for _ in range(10):
        async with open_end("a") as a, open_end("b") as b:
            a.mesh.set_neighbours({"b": b.url})
            b.mesh.set_neighbours({"a": a.url})
            await eventually(lambda: a.link and b.link)
            await a.link.send(b"to b")
            await b.link.send(b"to a")
            await eventually(lambda: a.frames and b.frames)
            assert (a.frames, b.frames) == ([b"to a"], [b"to b"])
            assert (len(a.ups), len(b.ups), a.downs, b.downs) == (1, 1, [], [])


@pytest.mark.parametrize(("hidden", "public"), [("a", "b"), ("b", "a")])
async def test_a_device_that_cannot_be_dialled_links_by_dialling(hidden, public):
    async with open_end(hidden) as one, open_end(public) as other, Wiretap(one.url) as firewall:
        firewall.freeze()
        other.mesh.set_neighbours({hidden: firewall.url})
        one.mesh.set_neighbours({public: other.url})
        await eventually(lambda: one.link and other.link)
        frames = [bytes([number]) * (1 + number * 1000) for number in range(200)]
        for frame in frames:
            await other.link.send(frame)
        await eventually(lambda: len(one.frames) == len(frames))
        assert one.frames == frames


async def test_a_dropped_link_comes_back():
    async with linked_pair() as (a, b, tap):
        tap.drop()
        await eventually(lambda: len(a.ups) == len(b.ups) == 2)
        assert a.downs[0].reason == "the connection was lost"


async def test_heartbeats_end_a_silent_link_at_both_ends():
    async with linked_pair(peer_timeout=1.0) as (a, b, tap):
        tap.freeze()
        await eventually(lambda: not a.link and not b.link)
        assert a.downs[-1].reason == b.downs[-1].reason == "it answers no heartbeat"
        tap.thaw()
        await eventually(lambda: a.link and b.link)


@pytest.mark.parametrize("peer_timeout", [0.5, 30, 86_400])
def test_a_silent_link_is_ended_and_dialled_again_within_the_peer_timeout(peer_timeout):
    timing = Timing(peer_timeout)
    assert timing.beat < timing.ping_after
    assert 1.5 * timing.ping_after + timing.longest_retry < 0.7 * peer_timeout


@pytest.mark.parametrize(("rebooted", "steady"), [("a", "b"), ("b", "a")])
async def test_a_device_that_lost_power_replaces_its_stale_link(rebooted, steady, monkeypatch):
    monkeypatch.setattr(Timing, "probe", 0.2)
    async with open_end(steady, 86_400) as other, open_end(rebooted) as before, Wiretap(other.url) as tap:
        other.mesh.set_neighbours({rebooted: None})
        before.mesh.set_neighbours({steady: tap.url})
        await eventually(lambda: before.link and other.link)
        tap.freeze()
        before.mesh.close()
        async with open_end(rebooted) as after:
            after.mesh.set_neighbours({steady: other.url})
            await eventually(lambda: after.link and len(other.ups) == 2)
            assert "old link is silent" in other.downs[0].reason


class SlowWiretap(Wiretap):
    """Passes 20 kB a second at most."""

    async def _pump(self, reader, writer):
        class Trickle:
            async def read(self, _):
                await asyncio.sleep(0.05)
                return await reader.read(1000)

        await super()._pump(Trickle(), writer)


@pytest.fixture
def metered(monkeypatch):
    """The settings for metered links, with a short probe."""
    monkeypatch.setattr(Timing, "probe", 0.5)
    return {"peer_timeout": 1200, "heartbeat_interval": 300}


async def test_an_unanswered_frame_ends_a_dead_link(metered):
    async with linked_pair(**metered) as (a, _, tap):
        tap.freeze()
        await a.link.send(b"news")
        await eventually(lambda: a.downs)
        assert a.downs[0].reason == "it answers no heartbeat"


async def test_a_late_heartbeat_ends_a_dead_link(metered):
    async with linked_pair(**metered | {"heartbeat_interval": 1}) as (a, b, tap):
        tap.freeze()
        await eventually(lambda: a.downs and b.downs)
        assert a.downs[0].reason == b.downs[0].reason == "it answers no heartbeat"


async def test_an_idle_device_notices_that_its_own_address_has_changed(metered, monkeypatch):
    async with linked_pair(**metered) as (a, _, tap):
        assert own_address(a.link.peer_address) == "127.0.0.1"
        tap.freeze()
        monkeypatch.setattr(watchdog, "own_address", lambda _: "127.0.0.2")
        await eventually(lambda: a.downs)
        assert "this device's address has changed" in a.downs[0].reason


async def test_a_link_that_answers_outlives_a_change_of_url(metered):
    async with linked_pair(**metered) as (a, b, _):
        a.mesh.set_neighbours({"b": b.url})
        a.waits = True
        await eventually(lambda: b.mesh.keepers["a"].traffic.heartbeats_sent >= 4 or a.downs)
        assert a.downs == b.downs == []


async def test_an_answered_ping_does_not_vouch_for_a_link_after_a_later_move(metered):
    async with linked_pair(**metered) as (a, b, tap):
        heard_at = a.link.heard_at
        a.mesh.set_neighbours({"b": None})
        await eventually(
            lambda: a.link.heard_at > heard_at and b.mesh.keepers["a"].traffic.heartbeats_sent > 1
        )
        tap.freeze()
        a.mesh.set_neighbours({"b": b.url})
        await eventually(lambda: a.downs)
        assert a.downs[0].reason == "it has a new address, and the old link is silent"


async def test_an_idle_link_carries_only_its_heartbeats(metered):
    async with linked_pair(**metered) as (a, b, tap):
        await asyncio.sleep(6 * Timing.probe)
        assert [payload for payload in tap.payloads() if b"HTTP" not in payload] == [b"", b""]
        assert a.downs == b.downs == []


async def test_a_frame_that_takes_many_probes_to_arrive_does_not_end_the_link(metered):
    async with linked_pair(**metered, wiretap=SlowWiretap) as (a, b, _):
        a.waits = b.waits = True
        await a.link.send(bytes(80_000))
        await eventually(lambda: b.frames or a.downs or b.downs)
        assert (len(b.frames), a.downs, b.downs) == (1, [], [])


async def test_a_slow_frame_gets_through_to_a_release_that_does_not_acknowledge(metered, monkeypatch):
    monkeypatch.setattr(watchdog, "ACKNOWLEDGE_BYTES", math.inf)
    async with linked_pair(**metered, wiretap=SlowWiretap) as (a, b, _):
        a.waits, tried = True, set()

        async def is_answered():  # the answer is lost unless the link has outlived the frame
            if a.link and a.link not in tried:
                tried.add(a.link)
                await a.link.send(bytes(40_000))
            if b.frames and b.link:
                await b.link.send(b"got it")
            b.frames.clear()
            return a.frames

        await eventually(is_answered)
        assert a.downs


async def test_a_second_agent_with_the_same_id_cannot_take_over_a_link():
    async with linked_pair() as (_, b, _), open_end("a") as twin:
        twin.mesh.set_neighbours({"b": b.url})
        trouble = await eventually(lambda: twin.mesh.keepers["b"].trouble)
        assert "do two agents have this id?" in trouble
        assert (twin.ups, b.downs) == ([], [])


async def test_closing_flushes_earlier_frames_and_gives_the_reason():
    async with linked_pair() as (a, b, _):
        await a.link.send(b"last words")
        a.link.close("é" * 100)
        await eventually(lambda: b.downs)
        assert b.frames == [b"last words"]
        assert b.downs[0].reason == "it closed the link: " + "é" * 61


async def test_a_peer_that_does_not_read_cannot_fill_the_memory(monkeypatch):
    monkeypatch.setattr(link_module, "MAX_QUEUED_BYTES", 10_000)
    async with linked_pair() as (a, _, tap):
        tap.freeze()
        link = a.link
        for _ in range(50_000):  # enough to fill the socket's buffers first
            await link.send(bytes(1000))
        await eventually(lambda: a.downs)
        assert link.reason == "it does not read what it is sent"


async def test_a_frame_at_the_limit_passes_and_a_larger_one_ends_the_link():
    async with open_end("a") as a, open_end("b") as b:
        a.mesh.set_neighbours({"b": None})
        b.mesh.set_neighbours({"a": a.url})
        await eventually(lambda: a.link and b.link)
        await b.link.send(bytes(MAX_FRAME_BYTES))
        await eventually(lambda: a.frames)
        await b.link.send(bytes(MAX_FRAME_BYTES + 1))
        await eventually(lambda: a.downs)
        assert [len(frame) for frame in a.frames] == [MAX_FRAME_BYTES]
        assert a.downs[0].reason == "it sent a frame larger than 32 MiB"


async def test_a_text_frame_ends_the_link_with_a_reason():
    async with open_end("a") as a:
        a.mesh.set_neighbours({"b": None})
        async with dialled_by_hand(a) as socket:
            await socket.send_str("hello")
            message = await socket.receive()
        assert message.data == aiohttp.WSCloseCode.UNSUPPORTED_DATA
        assert "must be binary" in message.extra
        assert a.frames == []


@pytest.mark.parametrize(
    ("own", "token", "dials", "reason"),
    [
        ("stranger", "secret", "a", "403: 'stranger' is not a neighbour of 'a'"),
        ("b", "secret", "c", "421: this is agent 'a', not 'c'"),
        ("b", None, "a", "401: a token is required"),
        ("b", "guess", "a", "401: the token is wrong"),
    ],
)
async def test_only_neighbours_with_the_token_may_link(own, token, dials, reason):
    async with open_end("a", token="secret") as a, open_end(own, token=token) as caller:
        a.mesh.set_neighbours({"b": None})
        caller.mesh.set_neighbours({dials: a.url})
        assert reason in await eventually(lambda: caller.mesh.keepers[dials].trouble)
        assert a.ups == []


async def test_connections_of_one_neighbour_are_limited():
    async with open_end("b") as b, AsyncExitStack() as stack:
        b.mesh.set_neighbours({"a": None})
        for _ in range(MAX_CONNECTIONS):
            await stack.enter_async_context(dialled_by_hand(b, "a", "b"))
        with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
            await stack.enter_async_context(dialled_by_hand(b, "a", "b"))
        assert refusal.value.status == 429


async def test_ids_may_be_any_text():
    first, second = "a&to=b #1", "Þórs/höfn+%20"
    async with open_end(first) as a, open_end(second) as b:
        a.mesh.set_neighbours({second: b.url})
        b.mesh.set_neighbours({first: None})
        await eventually(lambda: a.link and b.link)
        assert (a.link.peer, b.link.peer) == (second, first)


async def test_a_removed_neighbour_is_told_and_kept_out():
    async with linked_pair() as (a, b, _):
        b.mesh.set_neighbours({})
        await eventually(lambda: "not a neighbour" in (a.mesh.keepers["b"].trouble or ""))
        assert a.downs[0].reason == "it closed the link: the two are no longer neighbours"


async def test_a_link_that_keeps_failing_is_logged_once(caplog):
    caplog.set_level(logging.INFO)
    async with linked_pair() as (a, b, _):
        for count in range(2, 5):
            b.link.close("settings differ")
            await eventually(lambda count=count: len(a.ups) == len(b.ups) == count)
    assert caplog.messages.count("Lost the link to a: settings differ") == 1


def test_retries_start_fast_then_back_off_with_jitter():
    backoff = Backoff(4.0)
    delays = [backoff.next_delay() for _ in range(30)]
    assert delays[0] <= FIRST_DELAY
    assert all(2.0 <= delay <= 4.0 for delay in delays[10:])
    assert len(set(delays[10:])) > 1
    backoff.reset()
    assert backoff.next_delay() <= FIRST_DELAY


async def test_a_write_into_a_link_that_the_heartbeat_has_closed_keeps_that_reason():
    async with linked_pair() as (a, _, _tap):
        link = a.link
        link._socket._pong_not_received()
        await link.send(b"too late")
        await eventually(lambda: a.downs)
        assert link.reason == "it answers no heartbeat"
