# One job manager, and one task manager with two slots, in one network namespace.
jobmanager.rpc.address: localhost
jobmanager.bind-host: localhost
taskmanager.host: localhost
taskmanager.bind-host: localhost
rest.address: localhost
taskmanager.numberOfTaskSlots: 2
parallelism.default: 2

# Flink's own scripts would work these out from the size of the process.
taskmanager.cpu.cores: 2
taskmanager.memory.framework.heap.size: 128m
taskmanager.memory.framework.off-heap.size: 128m
taskmanager.memory.task.heap.size: 1g
taskmanager.memory.task.off-heap.size: 512m
taskmanager.memory.managed.size: 256m
taskmanager.memory.network.min: 128m
taskmanager.memory.network.max: 128m
taskmanager.memory.jvm-metaspace.size: 512m
taskmanager.memory.jvm-overhead.min: 256m
taskmanager.memory.jvm-overhead.max: 256m
classloader.resolve-order: parent-first

# A checkpoint holds the open windows, the history and Kafka's offsets.
execution.checkpointing.storage: filesystem
execution.checkpointing.dir: file:///data/checkpoints
execution.checkpointing.externalized-checkpoint-retention: RETAIN_ON_CANCELLATION
