import pytest

from gosf_dist.io.blocks import cells, scratch
from gosf_dist.io.formats import delimited, market


@pytest.fixture
def little_memory(monkeypatch):
    """Limits so low that a tiny matrix takes the paths of one that is larger than memory."""
    monkeypatch.setattr(cells, "TILE_BYTES", 400)
    monkeypatch.setattr(scratch, "MEMORY_BYTES", 100)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 150)
    monkeypatch.setattr(market, "TRIPLET_CHARACTERS", 150)
