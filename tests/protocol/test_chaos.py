"""Hundreds of drawn fleets under drawn faults, each settled plan within 0.01 kW of the optimum.

`v2gmesh chaos --seed N` tells the story of one that fails.
"""

from dataclasses import replace

import pytest

from launcher.chaos import trial as trials
from launcher.cli import main


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_every_seed_holds_in_memory(first):
    verdicts = [trials.trial(seed) for seed in range(first, first + 20)]
    assert {verdict.seed: verdict.failure for verdict in verdicts if verdict.failure} == {}
    assert all(verdict.plans == 5 for verdict in verdicts)


def test_a_seed_repeats():
    assert trials.trial(3) == trials.trial(3) != trials.trial(4)


def test_a_wrong_plan_fails_and_the_command_to_repeat_it_is_printed(monkeypatch, capsys):
    solve = trials.solve
    monkeypatch.setattr(
        trials,
        "solve",
        lambda horizon, grid, evs: solve(horizon, grid, [replace(e, target_kwh=60) for e in evs]),
    )
    assert main(["chaos", "--seed", "5", "--seeds", "2"]) == 1
    output = capsys.readouterr().out
    assert "kW from the optimum" in output and "repeat it with: v2gmesh chaos --seed=6 " in output
