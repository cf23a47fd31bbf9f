"""Method exact, distributed by key."""

from collections.abc import Sequence
from dataclasses import replace

import apache_beam as beam

from entrobeam.sketches.measures import Measure
from entrobeam.sketches.paper.shards import ShardDifference, ShardSummary
from entrobeam.sketches.settings import Settings
from entrobeam.transforms.events import Events
from entrobeam.transforms.paper.sharding import Shard, fold_shards


def summarise(events: Events, settings: Settings, confidence: float, top: int) -> beam.PCollection:
    def read(shard: Shard) -> ShardSummary:
        return ShardSummary.of(shard.summed(0), shard.totals, top, shard.names)

    folded = fold_shards(events, _naming(settings, top), read)
    return folded | "Read" >> beam.MapTuple(lambda cell, found: (cell, found[1].result(found[0])))


def contrast(
    events: Events, settings: Settings, measures: Sequence[Measure], confidence: float, movers: int
) -> beam.PCollection:
    def read(shard: Shard) -> ShardDifference:
        parts = shard.summed(0), shard.summed(1)
        return ShardDifference.of(parts, shard.totals, measures, movers, shard.names)

    folded = fold_shards(events, _naming(settings, movers), read)
    return folded | "Read" >> beam.MapTuple(
        lambda cell, found: (cell, found[1].result(found[0], measures))
    )


def _naming(settings: Settings, keys: int) -> Settings:
    return replace(settings, keep_text=settings.keep_text and keys > 0)
