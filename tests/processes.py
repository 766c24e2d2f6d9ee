"""Real `v2gmesh` processes for one test, all of which end with it."""

import contextlib
import csv
import socket
import subprocess
import sys
import time

import psutil

from agents.config.toml import toml_text
from agents.runtime.control_socket import Gone, call
from tests.fleets import distance_kw

V2GMESH = [sys.executable, "-m", "v2gmesh"]


def wait_for(condition, seconds=90, pause_s=0.05, what="a condition"):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause_s)
    return result


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def are_gone(processes):
    def is_gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


class Bench:
    def __init__(self, folder):
        self.folder = folder
        self.processes = {}
        self._started = []

    def spawn(self, name, *words, **options):
        with (self.folder / f"{name}.log").open("w") as log:
            process = psutil.Popen(
                [*V2GMESH, *map(str, words)], cwd=self.folder, stdout=log, stderr=log, **options
            )
        self.processes[name] = process
        self._started.append(process)
        return process

    def command(self, *words, **options):
        return subprocess.run(
            [*V2GMESH, *map(str, words)],
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=280,
            **options,
        )

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def write(self, name, config):
        document = {"bind": "127.0.0.1:0", "state_dir": name, **config}
        (self.folder / f"{name}.toml").write_text(toml_text(document))

    def agent(self, name, config, *flags, **options):
        """Start a stand-alone agent whose state folder is `name`. Returns the address that it advertises."""
        self.write(name, config)
        process = self.spawn(name, "agent", f"{name}.toml", *flags, **options)
        wait_for(lambda: self.status(name) or process.poll() is not None)
        return self.status(name).get("address")

    def status(self, name):
        try:
            return call(self.folder / name, "status")
        except Gone:
            return {}

    def plan_kw(self, name):
        with (self.folder / name / "plan.csv").open(newline="") as file:
            return [float(row["power_kw"]) for row in csv.DictReader(file)]

    def is_settled(self, names):
        statuses = [self.status(name) for name in names]
        ids = {status.get("id") for status in statuses}
        return all(
            status.get("state") == "settled"
            and status["epoch"] == statuses[0]["epoch"]
            and set(status["links"]) <= ids
            for status in statuses
        )

    def expect_optimum(self, evs, **limits):
        """Wait until the mesh has settled, and the cars' own plan files hold the optimum."""
        names = [ev.id for ev in evs]
        wait_for(lambda: self.is_settled(["aggregator", *names]))
        wait_for(lambda: distance_kw({name: self.plan_kw(name) for name in names}, evs, **limits) < 0.01, 30)

    def close(self):
        for process in self._started:
            if process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    family = process.children(recursive=True)
                    process.kill()
                    process.wait()
                    wait_for(lambda family=family: are_gone(family))
