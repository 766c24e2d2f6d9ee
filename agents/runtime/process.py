"""The asyncio driver: gives a node its sockets, its clock and its signals. It decides nothing."""

import asyncio
import errno
import logging
import math
import random
import signal
import socket
import sys
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import zmq

from agents.config.agent import AgentConfig
from agents.errors import InputError
from agents.runtime.key_files import load_keys
from agents.runtime.requests import serve
from agents.runtime.resume import resume
from agents.runtime.state_files import StateFiles
from agents.runtime.telemetry import Telemetry
from transport.contact import Contact, as_ip, join_address, split_address
from transport.faults import Faults
from transport.sockets.publishers import Publishers
from transport.sockets.subscriber import Frames, Subscriber
from transport.wire import Outgoing

log = logging.getLogger("v2gmesh")

_CHORES_S = 1.0


def start_logging(agent_id: str, level: str = "info") -> None:
    handler = logging.StreamHandler(sys.stderr)
    layout = "%(asctime)s %(levelname)-7s %(agent)s: %(message)s"
    handler.setFormatter(logging.Formatter(layout, "%Y-%m-%dT%H:%M:%S%z", defaults={"agent": agent_id}))
    log.addHandler(handler)
    log.setLevel(level.upper())


class Sockets:
    """Bound before the node exists, so that a port chosen by the system can be told to others first."""

    def __init__(self, config: AgentConfig) -> None:
        self.keys = load_keys(config.id, config.security)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 1023 + 2 * min(config.settings.max_degree, 10_000))
        self._loopback_only = config.security.loopback_only
        try:
            self.subscriber = Subscriber(self._context, config.bind, self.keys)
        except OSError as error:
            self._context.term()
            raise InputError(f"bind: cannot listen on {config.bind}: {error.strerror}") from None
        self.address = _advertised(config, self.subscriber.port)
        self.publishers = self.new_publishers()

    def new_publishers(self) -> Publishers:
        return Publishers(self._context, self.keys, self._loopback_only)

    def close(self) -> None:
        self.subscriber.close()
        self.publishers.close(linger_ms=100)
        self._context.destroy()


class Process:
    def __init__(self, config: AgentConfig, sockets: Sockets) -> None:
        self._loop = asyncio.get_running_loop()
        files = self.state_files = StateFiles(config.state_dir, config.data) if config.state_dir else None
        self.node = resume(
            config, files.kept() if files else None, sockets.address, self._loop.time(), time.time()
        )
        if files:
            self.node.membership.peer_store.give((), files.kept_backups(config))
            self.node.dispatch.apply = partial(files.write, self.node)
        self._was_local = _is_local(sockets.address)
        self._sockets = sockets
        self._faults = Faults(random.Random())
        self._telemetry = Telemetry(config.telemetry, sockets.new_publishers()) if config.telemetry else None
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._timer: asyncio.TimerHandle | None = None
        self._tick_at = math.inf
        self._chores_at = 0.0

    async def run(self) -> None:
        """Until `stop`, SIGTERM or SIGINT. Raises InputError if the mesh refuses this agent."""
        self._loop.set_exception_handler(self._crash)
        for number in (signal.SIGTERM, signal.SIGINT):
            self._loop.add_signal_handler(number, self.stop)
        log.info("listening on %s%s", self._sockets.address, ", with keys" if self._sockets.keys else "")
        self._sockets.subscriber.listen(self._hear)
        self._tick()
        try:
            await self._ended
        finally:
            await self._leave()

    def stop(self, error: BaseException | None = None) -> None:
        if not self._ended.done():
            self._ended.set_exception(error) if error else self._ended.set_result(None)

    def handle(self, request: Mapping[str, Any]) -> Any:
        """Serve one request of the control socket."""
        now = self._loop.time()
        result = serve(request, self.node, self._faults, now)
        if request["op"] in ("set", "clock"):
            self.follow_up(now)
        return result

    def follow_up(self, now: float) -> None:
        """Act at once on a change that was made to the node from outside."""
        self._flush(now)
        self.node.dispatch.apply(now)

    def _hear(self, frames: Frames) -> None:
        now, node, is_due = self._loop.time(), self.node, False
        for frame, signer in frames:
            is_due |= node.receive(frame, now, signer)
        if is_due:
            self._flush(now)

    def _tick(self) -> None:
        self._sockets.subscriber.drain()  # whoever has spoken must be heard before anyone is judged silent
        now, node = self._loop.time(), self.node
        node.wall_offset_s = time.time() - now
        node.tick(now)
        self._tick_at = math.inf
        self._flush(now)
        if now >= self._chores_at:
            self._chores_at = now + _CHORES_S
            if self._sockets.keys:
                self._sockets.keys.allowed.refresh()
                if self._sockets.subscriber.denied:
                    node.member.dropped["unlisted_key"] = self._sockets.subscriber.denied
            peers = {link.peer for link in node.member.links.values()}
            self._sockets.publishers.sweep(peers, now - node.config.settings.timeout_s)
            if self.state_files:
                self.state_files.restore_missing()
            if now > node.membership.path_at + node.config.settings.timeout_s:
                self._check_address()
        node.dispatch.apply(now)

    def _check_address(self) -> None:
        """Peers answer at the advertised address, so a machine that has moved hears nobody."""
        address, hint = self._sockets.address, ""
        if _is_local(address) is False:
            change = "no longer" if self._was_local else "not"
            hint = (
                f"peers answer this agent at {address}, which is {change} an address of this machine; "
                "if it has moved, correct `advertise` and `bind`, and restart it"
            )
        if hint and hint != self.node.hint:
            log.warning("%s", hint)
        self.node.hint = hint

    def _flush(self, now: float) -> None:
        if self._ended.done():
            return
        self._send(self.node.flush(now), now)
        if self._telemetry:
            self._telemetry.publish(self.node, now)
        if self.node.expelled:
            self.stop(InputError(self.node.expelled))
        tick_at = now + self.node.tick_s(now)
        if tick_at < self._tick_at:
            if self._timer is not None:
                self._timer.cancel()
            self._tick_at, self._timer = tick_at, self._loop.call_at(tick_at, self._tick)

    def _send(self, outgoing: list[Outgoing], now: float) -> None:
        faults, send = self._faults, self._sockets.publishers.send
        for to, frame in outgoing:
            delay_s = faults.delay_s(to.id) if faults.is_active else 0.0
            if delay_s == 0:
                send(to, frame, now)
            elif delay_s is not None:
                self._loop.call_later(delay_s, self._send_late, to, frame)

    def _send_late(self, to: Contact, frame: bytes) -> None:
        if self._timer is not None:
            self._sockets.publishers.send(to, frame, self._loop.time())

    async def _leave(self) -> None:
        now = self._loop.time()
        self._sockets.subscriber.close()
        if self._timer is not None:
            self._timer.cancel()
        goodbyes = self.node.leave(now)
        self.node.dispatch.apply(now)
        # A goodbye is not acknowledged. One that is lost only costs the neighbour its timeout.
        for _ in range(4):
            self._send(goodbyes, now)
            await asyncio.sleep(0.02)
        if self._telemetry:
            if not self.node.expelled:  # a duplicate must not speak for the holder of its id
                self._telemetry.publish(self.node, now, is_last=True)
            self._telemetry.close()
        self._timer = None
        log.info("left the mesh")

    def _crash(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # asyncio would log it and go on, with an agent whose state nobody can vouch for.
        self.stop(context.get("exception") or RuntimeError(context["message"]))


def _is_local(address: str) -> bool | None:
    """Whether this machine has that IP address. None for a name, since a look-up could block."""
    ip = as_ip(split_address(address)[0])
    if ip is None:
        return None
    try:
        with socket.socket(
            socket.AF_INET6 if ip.version == 6 else socket.AF_INET, socket.SOCK_DGRAM
        ) as probe:
            probe.bind((str(ip), 0))
    except OSError as error:
        return False if error.errno == errno.EADDRNOTAVAIL else None
    return True


def _advertised(config: AgentConfig, port: int) -> str:
    if config.advertise is not None:
        try:
            split_address(config.advertise)
        except ValueError:
            return f"{config.advertise}:{port}"
        return config.advertise
    host, _ = split_address(config.bind)
    ip = as_ip(host)
    if ip is None or not ip.is_unspecified:
        return join_address(host, port)
    try:
        own = as_ip(socket.gethostbyname(socket.gethostname()))
    except OSError:
        own = None
    if own is None or own.is_loopback:
        raise InputError(
            f"advertise is missing: say where peers can reach {config.bind}, such as HOST:{port}"
        )
    return join_address(str(own), port)
