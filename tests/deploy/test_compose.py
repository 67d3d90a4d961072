import re
import subprocess
import sys

from tests.support.servers import POM
from tests.support.tools import ROOT, module, tool

COMPOSE = ROOT / "docker-compose.yml"


def services():
    return module("yaml").safe_load(COMPOSE.read_text())["services"]


def test_docker_compose_accepts_it():
    subprocess.run([tool("docker-compose"), "-f", COMPOSE, "config", "-q"], check=True)


def test_it_follows_the_compose_specification():
    module("check_jsonschema")
    schema = ["--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, "-m", "check_jsonschema", *schema, COMPOSE], check=True)


def test_images_are_pinned_ports_are_on_loopback_and_servers_are_probed():
    for name, service in services().items():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+", service["image"]), name
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", [])), name
        assert ("healthcheck" in service) == ("ports" in service), name
    assert re.search(r"^USER [1-9]", (ROOT / "Dockerfile").read_text(), re.MULTILINE)


def test_each_service_of_ours_builds_an_image_that_is_neither_shared_nor_pulled():
    """Bake fails if two targets export one tag, and Compose tries to pull any `image` it lacks."""
    for name, service in services().items():
        is_ours = name in ("watch", "detector", "notify", "replay")
        assert ("build" in service, "image" in service) == (is_ours, not is_ours), name
        assert not is_ours or service["build"] == ".", name


def test_its_kafka_is_the_one_that_is_tested():
    assert f"<version>{services()['kafka']['image'].split(':')[1]}</version>" in POM.read_text()
