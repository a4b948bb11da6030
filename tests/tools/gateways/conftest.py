import pytest

from support.fleet import WITH_ACTIONS, Offline, check_against_schemas


@pytest.fixture
def vehicle():
    """Makes fleet vehicles with no broker. All that they have published is checked at the end."""
    made = []

    def make(*arguments, **options):
        made.append(Offline(*arguments, **options))
        return made[-1]

    yield make
    check_against_schemas(message for agv in made for message in agv.published)


@pytest.fixture
def agv(vehicle):
    return vehicle(**WITH_ACTIONS)
