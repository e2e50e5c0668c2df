import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from hil.campaign.flights import fly_cases
from hil.campaign.workers import Workers


@pytest.fixture
def in_process(monkeypatch):
    """One worker in this process, which outlives a campaign as a cluster's does."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    with ThreadPoolExecutor(1) as worker:
        monkeypatch.setattr(Workers, "submit", lambda _, job, batch: worker.submit(fly_cases, job, batch))
        yield
