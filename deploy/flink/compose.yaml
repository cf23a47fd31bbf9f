# Kafka, Flink and Beam's workers on one machine, with no authentication:
#   docker compose up --build --detach
# All share one network namespace, as Beam's workers and Flink reach each other at localhost.
x-java: &java
  build: .
  network_mode: service:kafka
  volumes: ["data:/data"]
  restart: on-failure

x-python: &python
  build:
    context: ../..
    dockerfile: deploy/worker/Dockerfile
  network_mode: service:kafka

services:
  kafka:
    image: apache/kafka:4.0.0
    ports:
      - "127.0.0.1:9092:9092"
      - "127.0.0.1:8081:8081" # Flink's REST interface
  jobmanager:
    <<: *java
    command: jobmanager
  taskmanager:
    <<: *java
    command: taskmanager
  job-server:
    <<: *java
    command: job-server
  expansion-service:
    <<: *java
    command: expansion-service
  workers:
    <<: *python
    command: --worker_pool
    volumes: ["data:/data"]
    restart: on-failure
  submit:
    <<: *python
    profiles: [submit]
    entrypoint: /submit.sh
    volumes: ["data:/data", "./submit.sh:/submit.sh:ro"]

volumes:
  data:
