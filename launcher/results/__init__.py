"""From an outcome to checked results: plan.csv, summary.json and report.html."""

from pathlib import Path

from launcher.outcome import Outcome
from launcher.progress import Watcher
from launcher.results.assessment import assess
from launcher.results.folder import require_usable
from launcher.results.result import Result

__all__ = ["Result", "require_usable", "write_results"]


def write_results(
    outcome: Outcome,
    out: Path | str,
    reference: bool = True,
    report: bool = True,
    watcher: Watcher | None = None,
) -> Result:
    """Check every phase's plan, compare it with the central optimum if `reference`, and write to `out`.

    A settled plan that fails its check raises RunError and leaves `out` as it was. An outcome that did not
    settle is written without plan.csv.
    """
    require_usable(Path(out))
    result = Result(assess(outcome, reference, watcher))
    if watcher:
        watcher.begin("writing the results")
    result.write(out, report)
    return result
