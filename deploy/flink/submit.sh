#!/bin/sh
# Submits `entrobeam watch ARGUMENTS...` to the Flink of compose.yaml, and waits. For example:
#   docker compose run --rm submit kafka://localhost:9092/events --key url --window 1m \
#     -o kafka://localhost:9092/drift
set -eu
exec entrobeam watch \
  --runner=PortableRunner \
  --job_endpoint=localhost:8099 \
  --artifact_endpoint=localhost:8098 \
  --expansion-service=localhost:8097 \
  --environment_type=EXTERNAL \
  --environment_config=localhost:50000 \
  --sdk_location=container \
  --parallelism=2 \
  --runner-option checkpointing_interval=10000 \
  --runner-option max_bundle_size=8192 \
  "$@"
