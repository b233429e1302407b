import pytest
from bench import Bench


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Makes a Bench, and takes its patches out of Celery afterwards."""
    made = []

    def make(**options):
        made.append(Bench(tmp_path, monkeypatch, **options))
        return made[-1]

    yield make
    for each in made:
        each.close()
