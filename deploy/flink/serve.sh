#!/bin/sh
# Runs one of the Java services: jobmanager, taskmanager, job-server or expansion-service.
# JARS is the folder with the jars of pom.xml, FLINK_CONF_DIR the one with config.yaml, and
# DATA one that the services share.
set -eu
: "${JARS:?}" "${FLINK_CONF_DIR:=$(dirname "$0")}"
export FLINK_CONF_DIR

case "${1:-}" in
  jobmanager)
    set -- org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint \
      --configDir "$FLINK_CONF_DIR" ;;
  taskmanager)
    set -- org.apache.flink.runtime.taskexecutor.TaskManagerRunner --configDir "$FLINK_CONF_DIR" ;;
  job-server)
    set -- org.apache.beam.runners.flink.FlinkJobServerDriver --flink-master=localhost:8081 \
      --flink-conf-dir="$FLINK_CONF_DIR" --job-port=8099 --artifact-port=8098 --expansion-port=0 \
      --artifacts-dir="${DATA:-/data}/artifacts" ;;
  expansion-service)
    # KafkaIO runs inside the task manager, as a Flink source. That has the jars already, so one
    # small file is staged in their place.
    set -- org.apache.beam.sdk.expansion.service.ExpansionService 8097 \
      --defaultEnvironmentType=EMBEDDED --experiments=use_deprecated_read \
      --filesToStage="$FLINK_CONF_DIR/config.yaml" ;;
  *)
    echo "usage: $0 jobmanager|taskmanager|job-server|expansion-service" >&2
    exit 2 ;;
esac

for package in lang util util.concurrent util.concurrent.atomic io net nio; do
  set -- "--add-opens=java.base/java.$package=ALL-UNNAMED" "$@"
done
# shellcheck disable=SC2086  # JAVA_OPTS is a list of words
exec java ${JAVA_OPTS:-} -cp "$JARS/*" "$@"
