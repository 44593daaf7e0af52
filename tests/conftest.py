import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Other people's data sets, reference results and format samples, kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the published data sets in ../shared, which are not part of the project")
    return folder


@pytest.fixture
def s3():
    """Storage options for a bucket called `bucket` on a local server."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "key": "test",
        "secret": "test",
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
    }
    files = s3fs.S3FileSystem(**options)
    files.mkdir("bucket")
    yield options
    # moto keeps its buckets in the process, where the next test's server would find them.
    files.invalidate_cache()
    files.rm("bucket", recursive=True)
    server.stop()


def pytest_collection_finish():
    gc.freeze()  # or each full collection goes through all the libraries and tests


def pytest_collection_modifyitems(items):
    """The files with few but slow tests go first, so that no worker is left alone with them at the end."""
    slow = (
        "test_failures",
        "test_slurm",
        "test_hosts",
        "test_cold_start",
        "test_examples",
        "test_short_suite",
    )
    items.sort(key=lambda item: item.path.stem not in slow)
