# docker compose up --build --scale detector=2
# Or one container, with no servers: docker compose up --build --detach watch
x-jumpwatch: &jumpwatch
  # No `image`: Bake builds the services at once, and fails if two of them export one tag.
  # Compose names each image after its service, and they share all their layers.
  build: .
  environment: &settings
    JUMPWATCH_KAFKA: kafka:19092
    JUMPWATCH_REDIS: redis://redis:6379
    JUMPWATCH_CALENDAR: 24/7
    JUMPWATCH_WATCH: SIM000,SIM001,SIM002

x-people: &people
  JUMPWATCH_TO: ${JUMPWATCH_TO:-}
  JUMPWATCH_WEBHOOK: ${JUMPWATCH_WEBHOOK:-}
  JUMPWATCH_DASHBOARD: ${JUMPWATCH_DASHBOARD:-}
  JUMPWATCH_BOT: ${JUMPWATCH_BOT:-}
  JUMPWATCH_QUIET_HOURS: ${JUMPWATCH_QUIET_HOURS:-}
  JUMPWATCH_ZONE: ${JUMPWATCH_ZONE:-}

x-probe: &probe
  interval: 5s
  timeout: 10s
  retries: 30

services:
  # It starts only when it is named.
  watch:
    <<: *jumpwatch
    profiles: ["watch"]
    restart: unless-stopped
    command: ["watch", "binance", "--top", "50", "--data", "/data", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *people
      JUMPWATCH_TOKEN: ${JUMPWATCH_TOKEN:-}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["watch:/data"]
    healthcheck:
      <<: *probe
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_NUM_PARTITIONS: "8"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *probe
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "localhost:19092", "--list"]

  redis:
    image: redis:7.4.2-alpine
    restart: unless-stopped
    command: ["redis-server", "--appendonly", "yes", "--maxmemory-policy", "noeviction"]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      <<: *probe
      test: ["CMD", "redis-cli", "-e", "ping"]

  detector:
    <<: *jumpwatch
    restart: unless-stopped
    command: ["run", "--host", "0.0.0.0", "--port", "8000", "--log-format", "json"]
    ports: ["127.0.0.1:8000-8007:8000"]
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

  # Without addresses of yours in JUMPWATCH_TO or JUMPWATCH_WEBHOOK, it only fills the topic `events`.
  notify:
    <<: *jumpwatch
    restart: unless-stopped
    command: ["notify", "--to-topic", "events", "--metrics-host", "0.0.0.0", "--metrics-port", "8100", "--log-format", "json"]
    environment:
      <<: [*settings, *people]
    ports: ["127.0.0.1:8100:8100"]
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8100/healthz')"]

  replay:
    <<: *jumpwatch
    command: ["replay", "--market", "realistic", "--symbols", "200", "--bars", "1000000", "--speed", "240", "--partitions", "8"]
    depends_on:
      kafka: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command: ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *probe
      test: ["CMD", "wget", "-q", "--spider", "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command: ["--config.file=/etc/alertmanager/alertmanager.yml", "--storage.path=/alertmanager", "--cluster.listen-address="]
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    healthcheck:
      <<: *probe
      test: ["CMD", "wget", "-q", "--spider", "http://127.0.0.1:9093/-/ready"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/jumpwatch.json
    ports: ["127.0.0.1:3000:3000"]
    volumes: ["./deploy/grafana:/etc/grafana/provisioning:ro", "grafana:/var/lib/grafana"]
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: ["CMD", "wget", "-q", "--spider", "http://127.0.0.1:3000/api/health"]

volumes:
  watch:
  kafka:
  redis:
  prometheus:
  alertmanager:
  grafana:
