name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  # The runner has a Docker engine, so the shared broker is Apache's image. The tests that stop or
  # guard a broker start it from Maven's artifacts.
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - uses: actions/setup-java@v5
        with: {distribution: temurin, java-version: "17"}
      - uses: actions/cache@v4
        with:
          path: ~/.cache/streamnet
          key: kafka-${{ hashFiles('replay/streamnet_replay/apache_kafka.py') }}
      - name: Install the programs that the tests need and the runner lacks
        run: |
          sudo apt-get update
          sudo apt-get install --yes prometheus dovecot-imapd
      - run: make lint
      - run: make demo
      - run: make test

  compose:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    env:
      COMPOSE_FILE: deploy/compose.yaml
      COMPOSE_PROFILES: sharded
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - run: docker compose up --build --wait --wait-timeout 300
      - name: Both forms find an influencer, and Grafana can see it
        run: |
          api=http://127.0.0.1:3000/api/datasources/proxy/uid/prometheus/api/v1/query
          for _ in $(seq 60); do
            curl --silent --get "$api" \
              --data-urlencode 'query=count by (job) (streamnet_node_influence)' |
              jq --exit-status '.data.result | length == 2' | grep true && exit 0
            sleep 5
          done
          exit 1
      - name: The image's kernels needed no compiling
        shell: bash
        run: |
          docker compose logs streamnet intake worker >services.log
          ! grep Compiling services.log
      - if: failure()
        run: docker compose logs
