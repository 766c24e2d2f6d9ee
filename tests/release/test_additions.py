"""What has been added to protocol 1 since its first release keeps its bytes and its arithmetic too."""

from pathlib import Path

import numpy as np
import pytest

from agents.methods.link_table import LinkTable
from agents.methods.privacy import masked_flow
from agents.methods.settling import UNBOUNDED
from tests.release.stored import read_json
from tests.release.test_link import CASES, assert_close, exchanges
from transport.offer import Mask
from transport.wire import Bye, Census, Claim, Directive, Gossip, Hello, Hold, Lessee, Pulse, decode, encode

STORED = Path(__file__).with_name("additions.json")
MASK = Mask(b"a seed", 32.0, 5)
DIRECTIVE = Directive(
    epoch=7, serial=3, revision=1, born=99, uptime_s=4.5, clock_s=1.8e9, is_running=True, counted=6,
    counted_s=0.25, released=5, is_gathered=False, feed_rule=2, cut_slot=4,
    draw_factors=(0.5,), feed_factors=(1.0,),
)  # fmt: skip
LESSEE = Lessee(
    id="a", key=8, lease_s=30.0, has_risen=True, utilisation=0.05, must_plan=False, asks_kw=(1.5,)
)
MESSAGES = {
    "pulse": Pulse(
        "a", *range(1, 10), 2.0**24, *range(10, 15), bytes(8), spread=0.01, imbalance_kw=0.002,
        directive=DIRECTIVE, census=Census(7, True, (LESSEE,), (("b", 9),)), mask=MASK,
    ),
    "hello": Hello("a", "localhost:1", "b", 1, 2, 3, True, False, {}, (), features=7, circuit="garage"),
    "bye": Bye("a", "localhost:1", 3, "left", "", {}, (), key=8),
    "gossip": Gossip("a", 3, (), holds=(Hold(id="b", number=2, left_s=12.5, cause="it keeps stalling"),)),
    "claim": Claim("a", 3, "b", "localhost:2", 1, 2, is_established=True),
}  # fmt: skip


def fast_states(case):
    """Each link's state after every 50th of the stored exchanges, had their offers come with bounds."""
    table, states = LinkTable(3), []
    for number, _, pairs in exchanges(case):
        table.apply(
            {peer: tuple(offer._replace(bounds=UNBOUNDED) for offer in pair) for peer, pair in pairs.items()}
        )
        if int(number) % 50 == 10:
            states += [np.array(table.state(peer)).tolist() for peer in pairs]
    return states


@pytest.mark.parametrize("kind", MESSAGES)
def test_the_optional_fields_keep_their_places(kind):
    assert decode(bytes.fromhex(read_json(STORED)["frames"][kind])) == MESSAGES[kind]
    assert decode(encode(MESSAGES[kind])) == MESSAGES[kind]


@pytest.mark.parametrize("case", CASES)
def test_the_fast_rule_comes_to_the_same_numbers(case):
    for now, stored in zip(fast_states(case), read_json(STORED)["fast_rule"][case], strict=True):
        for name, row, stored_row in zip(("mean", "flow", "gain"), now, stored, strict=True):
            assert_close(row, stored_row, name)


def test_a_mask_comes_to_the_same_flow():
    assert masked_flow(MASK, 6).tolist() == read_json(STORED)["mask"]
