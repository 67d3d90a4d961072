"""Real Apache Kafka and Redis on loopback, which a test may stop and start. Benchmarks use them."""

import fcntl
import hashlib
import os
import subprocess
from pathlib import Path

import redis

from jumpwatch.demo.processes import LOOPBACK, Child
from tests.support.tools import ROOT, eventually, free_port, tool

POM = ROOT / "tests" / "kafka" / "pom.xml"


def kafka_classpath():
    """Maven fetches the broker once; after that the list of its jars is reused."""
    maven = tool("mvn")
    cached = ROOT / "build" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:8]}.classpath"
    with POM.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Tests run in several processes.
        if not cached.exists() or not all(
            map(os.path.exists, cached.read_text().split(os.pathsep))
        ):
            goal = ["dependency:build-classpath", f"-Dmdep.outputFile={cached}"]
            subprocess.run([maven, "-q", "-B", "-f", POM, *goal], check=True)
        return cached.read_text()


class ApacheKafka:
    """One KRaft node. `listeners` maps the names of further listeners to their protocols."""

    quick_start = True
    """Spares the optimising compiler, which only a benchmark runs long enough to repay."""

    def __init__(self, folder: Path, listeners=None, properties=None, format_options=(), ports=()):
        self._folder, self.data = folder, folder / "data"
        self._java = [tool("java"), "-Xmx1g", "-XX:+UseSerialGC", "-cp", kafka_classpath()]
        self._java += ["-XX:TieredStopAtLevel=1"] * self.quick_start
        protocols = {"PLAINTEXT": "PLAINTEXT", **(listeners or {}), "CONTROLLER": "PLAINTEXT"}
        self.ports = {name: free_port() for name in protocols} | dict(ports)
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
            "log.dirs": self.data,
            "log.retention.ms": -1,  # Messages may bear the stamps of old bars.
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            **(properties or {}),
        }
        self._properties = folder / "server.properties"
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        storage = ["kafka.tools.StorageTool", "format", "-t", "anVtcHdhdGNoLXRlc3RzMQ"]
        command = [*self._java, *storage, "-c", self._properties, *format_options]
        subprocess.run(command, check=True, capture_output=True)

    def launch(self):
        log = self._folder / "kafka.log"
        log.write_text("")
        self.child = Child([*self._java, "kafka.Kafka", self._properties], log)

    def is_up(self):
        return self.child.check() or "Kafka Server started" in self.child.log.read_text()

    def start(self):
        self.launch()
        eventually(self.is_up, 180)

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
        folder.mkdir(exist_ok=True)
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

    def start(self, *options):
        self.child = Child([*self._command, *map(str, options)], self._log)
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
