"""The live sources: Kafka, Pub/Sub and standard input, behind one interface."""
