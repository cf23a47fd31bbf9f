"""What can be checked of deploy/ with no container engine."""

import re

import pytest
import yaml

from tests.support import ROOT

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "flink" / "compose.yaml").read_text())["services"]


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]

    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)


def test_everything_has_the_beam_that_the_tests_use():
    (pinned,) = re.findall(r"apache-beam==(\S+)", (ROOT / "constraints.txt").read_text())

    assert f"ARG BEAM={pinned}\n" in (DEPLOY / "worker" / "Dockerfile").read_text()
    assert f"<beam.version>{pinned}<" in (DEPLOY / "flink" / "pom.xml").read_text()


@pytest.mark.parametrize(
    ("image", "context"),
    [("worker", ROOT), ("dataflow", DEPLOY / "dataflow"), ("flink", DEPLOY / "flink")],
)
def test_what_an_image_copies_is_in_its_context(image, context):
    copies = re.findall(r"^COPY ([^-].*) \S+$", (DEPLOY / image / "Dockerfile").read_text(), re.M)

    assert copies
    assert [
        name for names in copies for name in names.split() if not (context / name).exists()
    ] == []
