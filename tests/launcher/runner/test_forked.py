"""Each case runs in a fresh process, since pytest's own has threads and so would not fork."""

import subprocess
import sys

import pytest

from benchmarks.cases import drawn
from launcher.scenario.writer import scenario_text

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

PROGRAM = """
import os, signal, warnings, psutil
from launcher.runner.forked import beside
parent = os.getpid()
print(beside(lambda: {work}, lambda: None, {patience_s}), psutil.Process().children())
"""


@pytest.mark.parametrize(
    ("work", "patience_s", "value"),
    [
        ("os.getpid() != parent", 60, True),
        ("1 / 0", 60, None),
        ("warnings.warn('a guess') or True", 60, None),
        ("signal.pause()", 0.01, None),
    ],
)
def test_only_work_that_goes_well_counts_and_no_process_is_left(work, patience_s, value):
    program = PROGRAM.format(work=work, patience_s=patience_s)
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (ended.stdout, ended.stderr) == (f"{value} []\n", "")


def test_a_long_file_gives_the_plan_and_the_errors_that_it_gives_through_a_pipe(tmp_path):
    def simulate(source, out, text=None):
        words = ["simulate", str(source), "--no-report", "--no-reference", "--out", str(tmp_path / out)]
        return subprocess.run(
            [sys.executable, "-m", "v2gmesh", *words], input=text, capture_output=True, text=True
        )

    path, text = tmp_path / "long.toml", scenario_text(drawn(20)) + "# padding\n" * 12_000
    path.write_text(text)
    assert simulate(path, "forked").returncode == simulate("/dev/stdin", "piped", text).returncode == 0
    assert (tmp_path / "forked/plan.csv").read_bytes() == (tmp_path / "piped/plan.csv").read_bytes()
    path.write_text(text + "colour = 1\n")
    refused = simulate(path, "refused")
    assert refused.returncode == 2 and refused.stderr.count("unknown key 'colour'") == 1
