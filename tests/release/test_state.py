"""Stand-alone agents start from the release's state folders, and write every field that those have.

Each stored folder is that of a settled agent after a `v2gmesh set`, so its data differ from its config's.
"""

import contextlib
import json
import shutil
import socket
import subprocess
import sys
from datetime import datetime

import pytest

from tests.processes import wait_for
from tests.release.stored import V1, assert_keeps, assert_same_columns, read_csv, read_json

V2GMESH = [sys.executable, "-m", "v2gmesh"]
STORED_PEER = "127.0.0.1:7400"


def status(config):
    answer = subprocess.run([*V2GMESH, "status", config, "--json"], capture_output=True, timeout=60)
    return json.loads(answer.stdout) if answer.stdout.startswith(b"{") else {}


@contextlib.contextmanager
def running(config):
    with subprocess.Popen([*V2GMESH, "agent", config]) as process:
        try:
            wait_for(lambda: process.poll() is not None or status(config))
            assert process.poll() is None
            yield
        finally:
            process.kill()


def has_settled(folder):
    return (
        all((folder / name).exists() for name in ("setpoint.json", "plan.csv", "peers.json"))
        and read_json(folder / "setpoint.json")["state"] == "settled"
        and any(row["power_kw"] for row in read_csv(folder / "plan.csv"))
    )


@pytest.fixture
def dead_address():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@pytest.mark.parametrize("horizon", ["fixed", "rolling"])
def test_agents_resume_from_released_state_and_write_its_fields(horizon, tmp_path, dead_address):
    for part in ("configs", "keys", "state"):
        shutil.copytree(V1 / part, tmp_path / part)
    for key in (tmp_path / "keys").glob("*.key"):
        key.chmod(0o600)
    names = f"{horizon}-aggregator", f"{horizon}-car"
    hub_config, car_config = (tmp_path / "configs" / f"{name}.toml" for name in names)
    hub, car = folders = [tmp_path / "state" / name for name in names]
    for folder in folders:
        (folder / "plan.csv").unlink()
        (folder / "setpoint.json").unlink()
    (hub / "peers.json").unlink()  # it names a port that is not ours

    with running(hub_config):
        # The car's configured peer is dead, so only its peers.json can lead it to the mesh.
        hub_address = status(hub_config)["address"]
        config = car_config.read_text().replace("aggregator@", "gone@")
        car_config.write_text(config.replace(STORED_PEER, dead_address))
        peers = read_json(car / "peers.json")
        peers["configured"] = [[name and "gone", dead_address] for name, _ in peers["configured"]]
        peers["peers"] = [peer.replace(STORED_PEER, hub_address) for peer in peers["peers"]]
        (car / "peers.json").write_text(json.dumps(peers))
        with running(car_config):
            wait_for(lambda: all(map(has_settled, folders)))
            car_status, hub_status = status(car_config), status(hub_config)
            written = tmp_path / "written"
            for name in names:
                (written / name).mkdir(parents=True)
                for path in (V1 / "state" / name).iterdir():
                    shutil.copy(tmp_path / "state" / name / path.name, written / name)

    assert hub_status["grid"]["max_kw"] == 6
    assert car_status["ev"]["target_kwh"] == 40
    assert car_status["energy_kwh"] == pytest.approx(18, abs=0.5)
    assert_keeps(read_json(written / car.name / "peers.json"), peers)
    hub_peers = read_json(written / hub.name / "peers.json")
    assert_keeps(hub_peers, read_json(V1 / "state" / hub.name / "peers.json"), loose=("peers",))
    assert f"van@{car_status['address']}" in hub_peers["peers"]
    # What a rolling agent plans and draws depends on the time of day.
    by_clock = ("start", "power_kw", "initial_kwh") if horizon == "rolling" else ()
    for name in names:
        now, released = written / name, V1 / "state" / name
        assert_keeps(read_json(now / "data.json"), read_json(released / "data.json"), loose=by_clock)
        setpoint, times = read_json(now / "setpoint.json"), ("time", "valid_until")
        assert_keeps(setpoint, read_json(released / "setpoint.json"), loose=(*times, *by_clock))
        assert all(datetime.fromisoformat(setpoint[key]).tzinfo for key in times)
        plan, released_plan = read_csv(now / "plan.csv"), read_csv(released / "plan.csv")
        assert_same_columns(plan, released_plan)
        assert_keeps(plan, released_plan, tolerance=0.01, loose=by_clock)
