# A demonstration on one machine. Nothing in it asks for a login, so every port is on loopback.
#   docker compose --file deploy/compose.yaml up --build
# With --profile sharded, an intake and two workers also learn from the same feed.
name: streamnet

x-streamnet: &streamnet
  image: streamnet
  pull_policy: never  # it is built here
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 1m  # for the last checkpoint
  depends_on:
    kafka: {condition: service_healthy}

x-ready: &ready
  test:
    - CMD
    - python
    - -c
    - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open("http://127.0.0.1:9464/readyz")
  interval: 10s
  timeout: 5s
  start_period: 1m

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # A client is told where to come back to, and that differs inside and outside the network.
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # A topic made on first use would have one partition, and the bins need one per shard.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      start_period: 2m

  feed:
    <<: *streamnet
    command: streamnet-replay demo --topic kafka://kafka:19092/events

  streamnet:
    <<: *streamnet
    build: {context: .., dockerfile: deploy/image/Dockerfile}
    command: >-
      streamnet serve kafka://kafka:19092/events --time time --node node
      --bin 1m --half-life 5m --memory 30d
      --state /var/lib/streamnet --host 0.0.0.0 --port 9464 --allow-anonymous
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["state:/var/lib/streamnet"]
    healthcheck: *ready

  intake:
    <<: *streamnet
    profiles: [sharded]
    command: >-
      streamnet intake kafka://kafka:19092/events --time time --node node
      --bin 1m --half-life 5m --memory 30d
      --bins-topic kafka://kafka:19092/bins --shards 4 --group streamnet-sharded
      --state /var/lib/streamnet --host 0.0.0.0 --port 9464 --allow-anonymous
    ports: ["127.0.0.1:9465:9464"]
    volumes: ["sharded-state:/var/lib/streamnet"]
    # The workers wait for this check, and an intake is not ready without them.
    healthcheck:
      <<: *ready
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open("http://127.0.0.1:9464/healthz")

  worker:
    <<: *streamnet
    profiles: [sharded]
    command: >-
      streamnet worker kafka://kafka:19092/bins --group streamnet-sharded
      --state /var/lib/streamnet --host 0.0.0.0 --port 9464 --allow-anonymous
    deploy: {replicas: 2}
    depends_on:
      intake: {condition: service_healthy}
    volumes: ["sharded-state:/var/lib/streamnet"]
    healthcheck: *ready

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      # Anyone may look, and there is no account, so there is no default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamnet.json

volumes:
  kafka:
  state:
  sharded-state:
  prometheus:
