"""Nothing that arrives on the peer wire may crash or poison an agent."""

import math

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fleets import aggregator_config, car, car_config, cars
from tests.lab import Lab
from transport.memory import NetworkConditions
from transport.wire import MAX_FRAME_BYTES, BadMessage, Hello, Pulse, decode, encode

VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.sampled_from([-1, 0, 1, 2**31, 2**61, 2**64 - 1, math.nan, math.inf, 1e300, 0.5])
    | st.sampled_from(["", "ev-1", "aggregator", "localhost:2", "localhost:0", "left", "terms", "\x1b[2J"])
    | st.binary(max_size=70),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["slots", "start"]), inner),
    max_leaves=5,
)


def recorded_lab(count=3):
    heard = []
    lab = Lab(conditions=NetworkConditions(taps=[lambda to, frame: heard.append((to.address, frame))]))
    lab.start_chain(cars(count), close=True)
    lab.network.run(10)
    return lab, heard


def next_pulse(heard, **changes):
    """What ev-1 could send to the aggregator next."""
    messages = [decode(frame) for to, frame in heard if to == "localhost:1"]
    last = [m for m in messages if isinstance(m, Pulse) and m.sender == "ev-1"][-1]
    return encode(last._replace(serial=last.serial + 1, **changes))


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.lists(VALUES, max_size=20).map(msgpack.packb))
def test_decoding_gives_a_message_or_one_kind_of_error(frame):
    try:
        message = decode(frame)
    except BadMessage as error:
        assert error.cause == "malformed"
    else:
        assert isinstance(message.sender, str)


@pytest.mark.parametrize(
    ("price", "cause"),
    [
        (np.full(8, math.nan), "non_finite"),
        (np.full(8, -math.inf), "non_finite"),
        (np.full(8, 1e300), "non_finite"),
        (np.ones(7), "malformed"),
        (np.ones(9), "oversized"),
        (np.ones(MAX_FRAME_BYTES), "oversized"),
    ],
)
def test_a_bad_price_is_dropped_and_counted(price, cause):
    lab, heard = recorded_lab()
    aggregator = lab.nodes[1]
    before = aggregator.status(lab.now)
    aggregator.receive(next_pulse(heard, price=price.tobytes(), epoch=before["epoch"] + 1), lab.now)
    after = aggregator.status(lab.now)
    assert after["dropped"].get(cause, 0) == before["dropped"].get(cause, 0) + 1
    assert after["epoch"] == before["epoch"]


@pytest.mark.parametrize("bound", [math.nan, -1.0, 0, "0"])
def test_an_unsound_bound_counts_as_unknown(bound):
    _, heard = recorded_lab()
    pulse = decode(next_pulse(heard, price=np.ones(8).tobytes(), spread=0.5, imbalance_kw=bound))
    assert (pulse.spread, pulse.imbalance_kw) == (0.5, math.inf)


def test_a_message_under_another_agents_key_is_dropped_and_counted():
    lab, heard = recorded_lab()
    lab.nodes[1].receive(next_pulse(heard, epoch=999), lab.now, signer="ev-2")
    assert lab.nodes[1].member.dropped["forged"] == 1
    assert lab.is_settled()


def test_replaying_all_that_was_ever_said_changes_nothing():
    lab, heard = recorded_lab()
    lab.leave(3)
    lab.start(3, car_config(car(2)), [2])
    lab.network.run(20)
    before = [(node.member.convergence.epoch, node.rounds) for node in lab.nodes.values()]
    for address, frame in list(heard):
        lab.network.inject(address, frame)
    lab.network.run(20)
    assert [(node.member.convergence.epoch, node.rounds) for node in lab.nodes.values()] == before
    assert all(node.member.dropped["replayed"] for node in lab.nodes.values())
    assert not any(node.expelled for node in lab.nodes.values())


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 30), VALUES), min_size=10, max_size=40))
def test_the_mesh_recovers_from_a_member_whose_messages_were_garbled(damage):
    lab, heard = recorded_lab()
    own = [(to, msgpack.unpackb(frame)) for to, frame in heard if decode(frame).sender == "ev-1"]
    samples = list({(to, items[1]): (to, items) for to, items in own}.values())  # the last of each kind
    for pick, place, value in damage:
        to, items = samples[pick % len(samples)]
        items = list(items)
        if items[1] == 0:
            items[5] += 1 + pick % 50  # a serial that has not been used
        items[place % len(items)] = value
        lab.network.inject(to, msgpack.packb(items))
        lab.network.run(0.05)
    lab.kill(2)
    lab.network.run(20)
    assert lab.is_settled() and not any(node.expelled for node in lab.nodes.values())
    assert lab.distance_kw(cars(3)[1:]) < 0.01


def test_the_mesh_recovers_once_a_member_that_offers_absurd_prices_is_gone():
    lab, evs = Lab(), cars(4)
    lab.start_chain(evs, close=True)
    liar, honest_flush = lab.nodes[3], lab.nodes[3].flush

    def lying_flush(now):
        for to, frame in honest_flush(now):
            message = decode(frame)
            if isinstance(message, Pulse) and message.price:
                frame = encode(message._replace(price=np.full(8, 1e15).tobytes(), epoch=2**61, cap=1.0))
            yield to, frame

    liar.flush = lambda now: list(lying_flush(now))
    liar.update({"target_kwh": 30}, lab.now)
    lab.network.run(1)
    lab.kill(3)
    lab.network.run(6)
    lab.settle()
    assert lab.distance_kw([evs[0], *evs[2:]]) < 0.01


def test_terms_that_make_no_sense_are_not_adopted():
    lab = Lab()
    node = lab.start(2, car_config(car(1)), [1])
    sound = lab.start(5, aggregator_config()).membership.parameters
    endless = {"rolling": "yes", "speed": 1e5, "anchor_s": 1.0}
    for flaw in ({"slots": 10**9}, {"start": "then"}, {"timezone": "../x"}, {"slot_minutes": 0}, endless):
        parameters = sound | flaw
        node.receive(
            encode(Hello("aggregator", "localhost:1", "", 1, 2, 0, True, False, parameters, ())), lab.now
        )
    assert node.parameters is None and not node.member.links
