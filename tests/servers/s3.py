"""A real S3 server, MinIO, on loopback. Tests that use it are marked `s3`."""

import http.client
import os
import uuid
from contextlib import ExitStack, closing

import psutil
import pytest

from tests.processes import listen_on_loopback_only, wait_until
from tests.servers.daemons import TOOLS, daemon, find_program, free_port
from tests.servers.s3_proxy import proxy_before


class S3Server:
    key = "otdist-test-key"
    secret = "otdist-test-secret"

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.endpoint = f"http://127.0.0.1:{self.port}"
        self._running = ExitStack()

    @property
    def environment(self):
        """All that a client needs. It looks nowhere else for credentials."""
        return {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": self.key,
            "AWS_SECRET_ACCESS_KEY": self.secret,
            "AWS_DEFAULT_REGION": "us-east-1",
        }

    def start(self):
        """After `stop` it comes back at the same address, with the same objects."""
        minio = find_program("minio", [TOOLS / "minio" / "bin"], "test-s3")
        command = [minio, "server", self.folder / "data", "--address", f"127.0.0.1:{self.port}"]
        settings = {
            "MINIO_ROOT_USER": self.key,
            "MINIO_ROOT_PASSWORD": self.secret,
            "MINIO_UPDATE": "off",
            "MINIO_BROWSER": "off",
            "HOME": str(self.folder),
        }
        log = self.folder / "minio.log"
        process = self._running.enter_context(daemon(command, log, settings))
        wait_until(lambda: process.poll() is not None or self._is_ready(), "MinIO to start")
        assert process.poll() is None, log.read_text()
        assert listen_on_loopback_only(psutil.Process(process.pid))

    def stop(self):
        self._running.close()

    def filesystem(self):
        import s3fs

        return s3fs.S3FileSystem(
            key=self.key,
            secret=self.secret,
            endpoint_url=self.endpoint,
            use_listings_cache=False,
        )

    def _is_ready(self):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=5)) as connection:
            try:
                connection.request("GET", "/minio/health/cluster")
                return connection.getresponse().status == 200
            except OSError:
                return False


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    """While it runs, this process and its children are pointed at it and at no other S3."""
    pytest.importorskip("s3fs")
    server = S3Server(tmp_path_factory.mktemp("minio"))
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in server.environment.items():
            patch.setenv(name, value)
        try:
            server.start()
            yield server
        finally:
            server.stop()


@pytest.fixture
def s3_bucket(s3_server):
    """The address of a new, empty bucket: s3://NAME."""
    name = f"test-{uuid.uuid4().hex[:12]}"
    s3_server.filesystem().mkdir(name)
    return f"s3://{name}"


@pytest.fixture
def s3_proxy(s3_server):
    with proxy_before(s3_server) as proxy:
        yield proxy
