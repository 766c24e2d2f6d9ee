"""`v2gmesh simulate`: the agents' method in one process."""

import argparse

from launcher import schedule
from launcher.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_results(parser)
    options.add_method(parser)


def execute(args: argparse.Namespace) -> int:
    scenario = options.open_scenario(args.scenario)
    return options.produce(args, lambda watcher: schedule.simulate(scenario, args.method, watcher))
