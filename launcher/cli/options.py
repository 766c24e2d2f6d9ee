"""What the commands that write results have in common: their flags, their steps and their output."""

import argparse
import gc
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import configs
from launcher.results import require_usable, write_results
from launcher.results.folder import PLAN, REPORT, SUMMARY
from launcher.results.outcome import Outcome
from launcher.results.result import unsettled
from launcher.results.wording import comparison_rows, day_rows, shortfall_lines
from launcher.runner.progress import Watcher, terminal_watcher
from launcher.scenario import Scenario, open_scenario

ANY_METHOD = "exact, blended, ascent, tracking-admm, or your own as module:Class or file.py:Class"


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        help=f"a TOML file, or a built-in example: {', '.join(configs.names())}",
    )


def add_out(parser: argparse.ArgumentParser, files: str, default_out: str | None) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=_folder,
        required=default_out is None,
        default=default_out,
        help=f"the folder for {files}" + (f" (default: {default_out})" if default_out else ""),
    )


def add_results(parser: argparse.ArgumentParser, default_out: str | None = None) -> None:
    add_out(parser, f"{PLAN}, {SUMMARY} and {REPORT}", default_out)
    parser.add_argument(
        "--no-reference", action="store_true", help="skip the comparison with the central optimum"
    )
    parser.add_argument("--no-report", action="store_true", help="skip report.html")


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=("exact", "blended"),
        default="exact",
        help="exact ends at the optimum (default); blended is the paper's method, which ends near it",
    )


def add_any_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", default="exact", help=f"{ANY_METHOD} (default: exact)")


def read(name: str) -> Scenario:
    """A scenario file or an example, with progress on show if it is a large one."""
    with watched() as watcher:
        watcher.prepare(f"reading {name}")
        return open_scenario(name, watcher.note)


@contextmanager
def watched() -> Iterator[Watcher]:
    with _sigterm_as_interrupt(), seldom_collecting(), terminal_watcher() as watcher:
        yield watcher


def produce(args: argparse.Namespace, work: Callable[[Watcher], Outcome]) -> int:
    """Do `work` with progress on show, write its results, and return the exit status."""
    require_usable(args.out)
    with watched() as watcher:
        outcome = work(watcher)
        watcher.prepare("checking the plan")
        result = write_results(outcome, args.out, not args.no_reference, not args.no_report, watcher.begin)
    summary = result.summary
    if error := unsettled(summary):
        print(f"{args.out / SUMMARY} tells how far they came.", file=sys.stderr)
        raise error
    for warning in (*summary["warnings"], *shortfall_lines(summary)):
        print(f"warning: {warning}", file=sys.stderr)
    written = [PLAN, SUMMARY] if args.no_report else [PLAN, SUMMARY, REPORT]
    text = "\n".join(["", *_figures(summary), "", *(f"Wrote {args.out / name}" for name in written)])
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _figures(summary: dict[str, Any]) -> Iterator[str]:
    if days := day_rows(summary):
        yield from (*_aligned(days), "")
    yield from _aligned([[cell.replace("²", "^2") for cell in row] for row in comparison_rows(summary)])
    distance_kw = summary["phases"][-1]["distance_kw"]
    is_comparable = summary["method"] != "central" and summary["command"] != "replay"
    if distance_kw is not None and is_comparable and not summary.get("optimum_is_bound"):
        yield f"\nEvery power is within {distance_kw + 5e-5:.4f} kW of the central optimum."


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for title, *cells in rows:
        yield "   ".join([title.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])


def _folder(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("names no folder; write . for the current one")
    return Path(text)


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Imports and cars make many objects that all live on, so searching them for cycles is time lost."""
    usual = gc.get_threshold()
    gc.set_threshold(500_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """So that `kill` and `timeout` clean up as Ctrl-C does."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
