# RabbitMQ, Elasticsearch, six data servers and two API servers on one machine: docker compose up
# Only the API servers are published, on 127.0.0.1. Nothing needs setting; .env.example shows what may be set.

x-build-arguments: &build-arguments
  GO_IMAGE: ${GO_IMAGE:-golang:1.26}
  VERSION: ${HEXAD_VERSION:-unknown}
  GOPROXY: ${GOPROXY:-}
  GOSUMDB: ${GOSUMDB:-}
  GONOSUMDB: ${GONOSUMDB:-}
  GOFLAGS: ${GOFLAGS:-}

x-cluster-settings: &cluster-settings
  RABBITMQ_SERVER: amqp://hexad:${RABBITMQ_PASSWORD:-hexad}@rabbitmq:5672/
  CLUSTER_SECRET: ${CLUSTER_SECRET:-}
  # Inside a container a server cannot tell that it is published only on loopback. A secret or key that is set still applies.
  ALLOW_ANONYMOUS: "true"
  GC_GRACE: ${GC_GRACE:-1h}
  LOG_LEVEL: ${LOG_LEVEL:-info}

x-service: &service
  restart: unless-stopped
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-server: &server
  <<: *service
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-data-server: &data-server
  <<: *server
  build: {context: .., dockerfile: deploy/Dockerfile, target: data, args: *build-arguments}
  depends_on:
    rabbitmq: {condition: service_healthy}

x-api-server: &api-server
  <<: *server
  build: {context: .., dockerfile: deploy/Dockerfile, target: api, args: *build-arguments}
  tmpfs: ["/tmp:mode=1777"] # holds a large backup while `hexad restore FILE` checks it
  environment:
    <<: *cluster-settings
    ES_SERVER: http://elasticsearch:9200
    ADMIN_KEY: ${ADMIN_KEY:-}
    BUCKETS: ${BUCKETS:-}
    S3_ADDRESS: 0.0.0.0:12355
  depends_on:
    rabbitmq: {condition: service_healthy}
    elasticsearch: {condition: service_healthy}

services:
  rabbitmq:
    <<: *service
    image: ${RABBITMQ_IMAGE:-rabbitmq:3.13-alpine}
    hostname: rabbitmq # names its database, which must be found again
    environment:
      RABBITMQ_DEFAULT_USER: hexad
      RABBITMQ_DEFAULT_PASS: ${RABBITMQ_PASSWORD:-hexad}
      RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: +sbwt none +sbwtdcpu none +sbwtdio none # no spinning while idle
    volumes: ["rabbitmq:/var/lib/rabbitmq"]
    healthcheck:
      # The broker opens its port last; rabbitmq-diagnostics would start an Erlang VM for each check.
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/5672"]
      interval: 5s
      timeout: 10s
      start_period: 5m

  elasticsearch:
    <<: *service
    image: ${ELASTICSEARCH_IMAGE:-docker.elastic.co/elasticsearch/elasticsearch:7.17.29}
    environment:
      discovery.type: single-node
      xpack.security.enabled: "false"
      # By default writes stop at 95% full, which on a large shared disk leaves many gigabytes unused.
      cluster.routing.allocation.disk.watermark.low: 1gb
      cluster.routing.allocation.disk.watermark.high: 500mb
      cluster.routing.allocation.disk.watermark.flood_stage: 200mb
      ES_JAVA_OPTS: ${ES_JAVA_OPTS:--Xms1g -Xmx1g}
    volumes: ["elasticsearch:/usr/share/elasticsearch/data"]
    healthcheck:
      test: [CMD, curl, -fsS, "http://127.0.0.1:9200/_cluster/health?wait_for_status=yellow&timeout=1s"]
      interval: 5s
      timeout: 10s
      start_period: 5m

  data1:
    <<: *data-server
    environment: {<<: *cluster-settings, ADVERTISE_ADDRESS: "data1:12347"}
    volumes: ["data1:/data"]

  data2:
    <<: *data-server
    environment: {<<: *cluster-settings, ADVERTISE_ADDRESS: "data2:12347"}
    volumes: ["data2:/data"]

  data3:
    <<: *data-server
    environment: {<<: *cluster-settings, ADVERTISE_ADDRESS: "data3:12347"}
    volumes: ["data3:/data"]

  data4:
    <<: *data-server
    environment: {<<: *cluster-settings, ADVERTISE_ADDRESS: "data4:12347"}
    volumes: ["data4:/data"]

  data5:
    <<: *data-server
    environment: {<<: *cluster-settings, ADVERTISE_ADDRESS: "data5:12347"}
    volumes: ["data5:/data"]

  data6:
    <<: *data-server
    environment: {<<: *cluster-settings, ADVERTISE_ADDRESS: "data6:12347"}
    volumes: ["data6:/data"]

  api1:
    <<: *api-server
    ports: ["127.0.0.1:${API1_PORT:-12345}:12345", "127.0.0.1:${API1_S3_PORT:-12355}:12355"]

  api2:
    <<: *api-server
    ports: ["127.0.0.1:${API2_PORT:-12346}:12345", "127.0.0.1:${API2_S3_PORT:-12356}:12355"]

volumes:
  rabbitmq:
  elasticsearch:
  data1:
  data2:
  data3:
  data4:
  data5:
  data6:
