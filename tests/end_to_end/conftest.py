import pytest

from tests.end_to_end.fleets import Started


@pytest.fixture
def start(tmp_path):
    """Starts the command in the background. Whatever is left of it is killed after the test."""
    everything = []

    def started(*words, **options):
        everything.append(Started(tmp_path / f"log-{len(everything)}.txt", *words, **options))
        return everything[-1]

    yield started
    for each in everything:
        each.end()
