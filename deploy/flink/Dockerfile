# Flink, Beam's job server and its expansion service. The argument of `docker run` picks one.
FROM maven:3.9-eclipse-temurin-17 AS jars
COPY pom.xml /build/
RUN mvn --batch-mode --quiet --file /build/pom.xml dependency:copy-dependencies -DoutputDirectory=/jars

FROM eclipse-temurin:17-jre
COPY --from=jars /jars /opt/jars
COPY serve.sh config.yaml /opt/flink/
ENV JARS=/opt/jars
ENTRYPOINT ["/opt/flink/serve.sh"]
