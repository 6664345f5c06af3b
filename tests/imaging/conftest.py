import pytest

from fitswcs_ext._table.imaging import runs, workers


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a short list take many reads, blocks and threads."""
    monkeypatch.setattr(runs, "_BLOCK_EVENTS", 64)
    monkeypatch.setattr(runs, "_READ_BYTES", 300)
    monkeypatch.setattr(workers, "usable_threads", lambda: 3)
