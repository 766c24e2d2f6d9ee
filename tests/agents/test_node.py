from tests.fleets import cars
from tests.lab import Lab


def test_a_car_that_takes_new_mesh_parameters_asks_for_a_tick_at_once():
    """It falls back then, and only a tick publishes that."""
    lab = Lab()
    lab.start_chain(cars(1))
    lab.network.run(5)
    car = lab.nodes[2]
    assert car.tick_s(lab.now) > 0.01
    car.membership.change_parameters(car.membership.parameters | {"restarted_s": 1}, "aggregator", lab.now)
    car.receive(b"", lab.now)
    assert car.tick_s(lab.now) < 0.001
