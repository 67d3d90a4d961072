"""Real Apache Kafka and Redis on loopback, which a test may stop and start. Benchmarks use them."""

import hashlib
import os
import subprocess
from pathlib import Path

import redis

from jumpwatch.demo.processes import LOOPBACK, Child, free_port
from tests.support.tools import ROOT, eventually, tool

POM = ROOT / "tests" / "kafka" / "pom.xml"


def kafka_classpath():
    """Maven fetches the broker once; after that the list of its jars is reused."""
    maven = tool("mvn")
    cached = ROOT / "build" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:8]}.classpath"
    if not cached.exists() or not all(map(os.path.exists, cached.read_text().split(os.pathsep))):
        goal = ["dependency:build-classpath", f"-Dmdep.outputFile={cached}"]
        subprocess.run([maven, "-q", "-B", "-f", POM, *goal], check=True)
    return cached.read_text()


class ApacheKafka:
    """One KRaft node. `listeners` maps the names of further listeners to their protocols."""

    def __init__(self, folder: Path, listeners=None, properties=None, format_options=()):
        self._folder = folder
        self._java = [tool("java"), "-Xmx1g", "-XX:+UseSerialGC", "-cp", kafka_classpath()]
        protocols = {"PLAINTEXT": "PLAINTEXT", **(listeners or {}), "CONTROLLER": "PLAINTEXT"}
        self.ports = {name: free_port() for name in protocols}
        self.address = f"{LOOPBACK}:{self.ports['PLAINTEXT']}"
        urls = [f"{name}://{LOOPBACK}:{port}" for name, port in self.ports.items()]
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{LOOPBACK}:{self.ports['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "listeners": ",".join(urls),
            "advertised.listeners": ",".join(urls),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "log.dirs": folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            **(properties or {}),
        }
        self._properties = folder / "server.properties"
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        storage = ["kafka.tools.StorageTool", "format", "-t", "anVtcHdhdGNoLXRlc3RzMQ"]
        command = [*self._java, *storage, "-c", self._properties, *format_options]
        subprocess.run(command, check=True, capture_output=True)

    def start(self):
        log = self._folder / "kafka.log"
        log.write_text("")
        self.child = Child([*self._java, "kafka.Kafka", self._properties], log)
        eventually(lambda: self.child.check() or "Kafka Server started" in log.read_text(), 180)

    def stop(self):
        self.child.stop(grace=30)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.child.stop(grace=0)


class RedisServer:
    """Append-only, as in production."""

    def __init__(self, folder: Path, *options, binary=None, password=None):
        self.port = free_port()
        self.url = f"redis://{LOOPBACK}:{self.port}"
        self.client = redis.Redis(LOOPBACK, self.port, password=password, retry=None, protocol=2)
        self._log = folder / "redis.log"
        self._command = [
            binary or tool("redis-server"),
            "--bind",
            LOOPBACK,
            "--port",
            str(self.port),
        ]
        self._command += ["--appendonly", "yes", "--save", "", *map(str, options)]
        self._command += ["--requirepass", password] if password else []

    def start(self):
        self.child = Child(self._command, self._log)
        self.child.wait_for_port(self.port)
        eventually(lambda: not self.client.info("persistence")["loading"])

    def stop(self):
        self.child.stop()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.client.close()
        self.child.stop(grace=0)
