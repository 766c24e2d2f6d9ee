import pytest

from agents.methods.coupling import FAST, PASSIVE, travel_kw, tuned_gain, tuning_terms


@pytest.mark.parametrize("rule", [PASSIVE, FAST])
def test_a_slot_whose_gap_does_not_close_gains_though_its_link_says_otherwise(rule):
    """At the least gain a gap moves next to no flow, far less than the drift of the link's other slots."""
    gain, terms, then = 1e-10, tuning_terms(rule, age=3000, hops=2)[:2], (680.0, 3.0)
    stuck = travel_kw(rule, (680.0, 3.0 + 0.02 * gain, 0.004, 0.0), gain, then)
    idle = travel_kw(rule, (680.0, 3.0, 0.0, 0.0), gain, then)
    drift = (stuck[0], 1e-10)
    assert tuned_gain(rule, gain, stuck, drift, *terms) > gain == tuned_gain(rule, gain, idle, drift, *terms)
