"""TLS and passwords, against a real broker and a real Redis."""

import logging

import pytest

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.observability.logs import configure_logs, log
from tests.support.deployment import Deployment, undisturbed
from tests.support.markets import simulated
from tests.support.servers import ApacheKafka, RedisServer
from tests.support.tools import free_port, module, run_cli

KAFKA_SECRET, REDIS_SECRET = "kafka-s3cret", "redis/s3cret"
BARS = simulated(symbols=5, bars=800)


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), module("trustme").CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert(LOOPBACK)
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    from cryptography.hazmat.primitives import serialization as s

    key = s.load_pem_private_key(issued.private_key_pem.bytes(), None)
    text = key.private_bytes(s.Encoding.PEM, s.PrivateFormat.PKCS8, s.NoEncryption())
    (folder / "key.pem").write_bytes(text)
    (folder / "both.pem").write_bytes(text + issued.cert_chain_pems[0].bytes())
    return folder


@pytest.fixture(scope="module")
def broker(tmp_path_factory, pem):
    logins = "org.apache.kafka.common.security"
    plain = f'{logins}.plain.PlainLoginModule required user_ann="{KAFKA_SECRET}";'
    scram = f"{logins}.scram.ScramLoginModule required;"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": pem / "both.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": pem / "ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.login.plain.sasl.jaas.config": plain,
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.login.scram-sha-512.sasl.jaas.config": scram,
    }
    users = [f"--add-scram=SCRAM-SHA-{n}=[name=ann,password={KAFKA_SECRET}]" for n in (256, 512)]
    listeners = {"MUTUAL": "SSL", "LOGIN": "SASL_SSL"}
    with ApacheKafka(tmp_path_factory.mktemp("kafka"), listeners, properties, users) as running:
        yield running


@pytest.fixture
def secured(broker, pem, compiled, tmp_path):
    port = free_port()
    tls = [
        "--tls-port",
        port,
        "--tls-cert-file",
        pem / "cert.pem",
        "--tls-key-file",
        pem / "key.pem",
    ]
    with (
        RedisServer(tmp_path, *tls, "--tls-auth-clients", "no", password=REDIS_SECRET) as redis,
        Deployment(broker.address, redis, tmp_path, partitions=1) as deployment,
    ):
        redis.url = f"rediss://:{REDIS_SECRET.replace('/', '%2F')}@{LOOPBACK}:{port}"
        yield deployment


def login(broker, pem, mechanism):
    listener = broker.ports["LOGIN" if mechanism else "MUTUAL"]
    options = ["--kafka", f"{LOOPBACK}:{listener}", "--kafka-ca", pem / "ca.pem"]
    if mechanism:
        return [*options, "--kafka-sasl", mechanism, "--kafka-username", "ann"]
    return [*options, "--kafka-cert", pem / "cert.pem", "--kafka-key", pem / "key.pem"]


@pytest.mark.parametrize("mechanism", [None, "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
@pytest.mark.slow
def test_end_to_end_and_no_secret_shows(secured, broker, pem, cli, mechanism):
    env = {"JUMPWATCH_KAFKA_PASSWORD": KAFKA_SECRET} if mechanism else {}
    options = login(broker, pem, mechanism)
    worker = secured.start(*options, "--redis-ca", pem / "ca.pem", "--log-level", "debug", env=env)
    market = ["--market", "realistic", "--symbols", 5, "--bars", 800]
    cli("replay", *options, *market, "--topic", secured.topic, env=env)
    secured.until_checkpointed(len(BARS))
    assert secured.events() == undisturbed(BARS)
    secured.redis.stop()
    worker.until_unready("Redis at")
    shown = worker.log + "".join(worker.get(path)[1] for path in ("/", "/metrics", "/readyz"))
    assert "s3cret" not in shown


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ("PLAIN", "refused the username or password"),
        ("SCRAM-SHA-512", "refused the username or password"),
        ("redis password", "invalid username-password"),
        ("untrusted redis", "certificate verify failed"),
        ("untrusted kafka", "certificate verify failed"),
    ],
)
@pytest.mark.slow
def test_a_refusal_is_one_line_without_the_secret(secured, broker, pem, mistake, cause):
    options = login(broker, pem, mistake if mistake.isupper() else "PLAIN")
    if mistake == "untrusted kafka":
        options[2:4] = ["--kafka-tls"]
    url = secured.redis.url.replace("redis%", "wrong%" if mistake == "redis password" else "redis%")
    options += ["--redis", url] + ["--redis-ca", pem / "ca.pem"] * (mistake != "untrusted redis")
    result = run_cli("run", *options, env={"JUMPWATCH_KAFKA_PASSWORD": "wrong-s3cret"}, check=False)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert cause in line
    assert "s3cret" not in line


@pytest.mark.parametrize(
    "url", ["redis://:s3cret/x@127.0.0.1", "redis://:s3cret#@127.0.0.1", "s3cret"]
)
def test_a_malformed_url_is_not_quoted(cli, url):
    result = cli("run", "--kafka", f"{LOOPBACK}:{free_port()}", "--redis", url, status=2)
    assert "--redis must be a URL" in result.stderr
    assert "s3cret" not in result.stderr


@pytest.mark.parametrize("as_json", [False, True])
def test_logs_blank_secrets_and_keep_feed_text_on_its_line(capsys, as_json):
    configure_logs("info", as_json, RedisAccess("redis://:s3cret%21@127.0.0.1").secrets)
    log(logging.INFO, "tried s3cret!", url="x:s3cret%21@y", symbol="A\nERROR fake")
    (line,) = capsys.readouterr().err.splitlines()
    logging.getLogger().handlers.clear()
    assert line.count("***") == 2
    assert "s3cret" not in line
