"""Both ends of a link work out its state apart, so its arithmetic is part of the protocol.

A line of `links/*.jsonl` is one exchange: the window's first slot, and by peer this end's offer and the
other's, each as price, epoch, hops and first slot. `links/*.json` has what came of them, by line number.
"""

import json

import numpy as np
import pytest

from agents.methods.exact import Exact, price_cap
from agents.methods.link_table import LinkTable
from agents.methods.settling import is_quiet
from agents.model import Grid
from agents.model.car import Envelope
from tests.release.stored import V1, read_json
from transport.offer import Offer

CASES = ("mesh", "floor", "ceiling")


def exchanges(case):
    for number, line in enumerate((V1 / "links" / f"{case}.jsonl").read_text().splitlines(), 1):
        first_slot, links = json.loads(line)
        pairs = {
            peer: tuple(Offer(np.array(price, float), *rest) for price, *rest in pair)
            for peer, pair in links.items()
        }
        yield str(number), first_slot, pairs


def grid(base_load_kw=(24.0, -3.0, 11.0)):
    return Grid(np.array(base_load_kw), np.array([-5.0, -np.inf, 0.0]), np.array([9.0, 4.0, np.inf]))


def agent(role):
    car = Envelope(np.array([-2.0, -4.0, 0.0]), np.array([5.5, 11.0, 7.0]), -1.0, 9.0, 4.0, 2.0, 0.5)
    exact = Exact(3)
    exact.set_problem(car if role == "car" else grid(), 2.0**24)
    return exact


def assert_close(now, released, where, tolerance=1e-12):
    """Relative to the largest slot, since a sum may cancel in any one."""
    scale = np.abs(released).max()
    np.testing.assert_allclose(now, released, rtol=0, atol=tolerance * scale, err_msg=where)


@pytest.mark.parametrize("end", ["near", "far"])
@pytest.mark.parametrize("case", CASES)
def test_either_end_of_a_link_comes_to_the_released_numbers(case, end):
    table, due = LinkTable(3), read_json(V1 / "links" / f"{case}.json")["links"]
    sign = 1 if end == "near" else -1
    for number, first_slot, pairs in exchanges(case):
        table.apply({peer: pair[::sign] for peer, pair in pairs.items()})
        if released := due.pop(number, None):
            for peer, (mean, flow, gain) in released["state"].items():
                now, where = table.state(peer), f"exchange {number} with {peer}"
                assert_close(now[0], mean, f"mean, {where}")
                assert_close(sign * now[1], flow, f"flow, {where}")
                np.testing.assert_allclose(now[2], gain, rtol=1e-12, err_msg=f"gain, {where}")
            if end == "near":
                for now, then in zip(table.sums(first_slot), released["sums"], strict=True):
                    assert_close(now, then, f"sums, exchange {number}")
    assert not due


@pytest.mark.parametrize("role", ["car", "aggregator"])
@pytest.mark.parametrize("case", ["mesh", "ceiling"])
def test_an_agent_answers_the_same_prices_as_it_did(case, role):
    exact, due = agent(role), read_json(V1 / "links" / f"{case}.json")[role]
    for number, first_slot, pairs in exchanges(case):
        exact.step(pairs, first_slot)
        for name, released in due.pop(number, {}).items():
            # A car's projection is its own affair, and may round otherwise.
            tolerance = 1e-8 if role == "car" else 1e-12
            assert_close(getattr(exact, name), released, f"{name}, exchange {number}", tolerance)
    assert not due


def test_the_price_cap_and_the_bounds_of_quiet_are_the_released_ones():
    rules = read_json(V1 / "links" / "rules.json")
    for base_load_kw, cap in rules["price_cap"]:
        assert price_cap(grid(base_load_kw)) == cap
    for arguments, verdict in rules["is_quiet"]:
        assert is_quiet(*arguments) == verdict, arguments
