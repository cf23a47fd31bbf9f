"""The transforms over samples of a user's PCollections: their own estimator, and closeness."""

from collections.abc import Callable, Sequence
from typing import Any

import apache_beam as beam

from entrobeam.sketches.base import check_whole
from entrobeam.sketches.errors import UnsupportedError, UsageError
from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.methods import chosen_method
from entrobeam.sketches.paper.checks import DEFAULT_DELTA, check_samples
from entrobeam.sketches.paper.closeness import TriangleTest
from entrobeam.sketches.paper.coins import fresh_coins
from entrobeam.sketches.paper.evidence import NO_KEYS
from entrobeam.transforms.events import Events
from entrobeam.transforms.measuring import Measuring
from entrobeam.transforms.paper import random_order, two_pass
from entrobeam.transforms.paper.cells import require_stages
from entrobeam.transforms.paper.closeness import judge

_SIMULATIONS = {"two-pass": two_pass.gather, "random-order": random_order.gather}


class _OracleEstimate(Measuring):
    def __init__(
        self,
        estimator: Callable[..., Any],
        *,
        samples: int,
        method: str = "two-pass",
        blind: int = 0,
        blind_from: Sequence[Any] = (),
        **options: Any,
    ) -> None:
        if method not in _SIMULATIONS:
            raise UnsupportedError(
                f"method {method} has no oracles; use {' or '.join(_SIMULATIONS)}"
            )
        super().__init__(method=method, samples=check_samples(samples), **options)
        chosen_method(self.settings)
        self.estimator, self.samples, self.blind = estimator, samples, NO_KEYS
        if check_whole("blind", blind, 0, 2**31) > len(blind_from):
            raise UsageError(f"{blind} blind probes need as many keys to draw from, in blind_from")
        if blind:
            rows = fresh_coins().choice(len(blind_from), blind, replace=False).tolist()
            keys = [blind_from[row] for row in rows]
            self.blind = KeyBatch.of(keys, seed=self.settings.seed, text=False).hashes

    def expand(self, inputs: Any) -> beam.PCollection:
        streams = 2 if isinstance(inputs, tuple | list) and len(inputs) > 1 else 1
        return Measuring.expand(self._with(streams=streams), inputs)

    def _measure(self, events: Events) -> beam.PCollection:
        method, estimator = self.settings.method, self.estimator
        require_stages(events, f"method {method}")

        def estimate(cell: Any, found: Any) -> tuple[Any, Any]:
            oracles = found[1].oracles()
            return cell, estimator(*oracles) if oracles else None

        found = _SIMULATIONS[method](events, self.settings, self.samples, self.blind)
        return found | "Estimate" >> beam.MapTuple(estimate)


class OracleEstimate(_OracleEstimate):
    """keys, or (p_keys, q_keys) -> estimator(p) or estimator(p, q) for each window (Theorem 25).

    The estimator gets an `Oracle` for each stream, and may draw `samples` keys from each, and
    `blind` more from the sequence `blind_from`. The result is None where a stream has no events.
    """

    class PerKey(_OracleEstimate):
        """Likewise from (group, key) to (group, result)."""

        keyed = True


class _Closeness(Measuring):
    streams = 2

    def __init__(
        self,
        epsilon: float,
        delta: float = DEFAULT_DELTA,
        *,
        domain: int | None = None,
        weighted: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__(weighted=weighted, seed=seed)
        TriangleTest(1 if domain is None else domain, epsilon, delta)  # refuses bad settings now
        self.epsilon, self.delta, self.domain = epsilon, delta, domain

    def display_data(self) -> dict[str, Any]:
        return {"epsilon": self.epsilon, "delta": self.delta, "domain": str(self.domain)}

    def _measure(self, events: Events) -> beam.PCollection:
        judged = judge(events, self.settings.seed, self.epsilon, self.delta, self.domain)
        return judged | "Verdict" >> beam.MapTuple(lambda cell, found: (cell, found[1]))


class Closeness(_Closeness):
    """(p_keys, q_keys) -> one ClosenessResult for each window; None where either has no events."""

    class PerKey(_Closeness):
        """Two PCollections of (group, key) -> (group, ClosenessResult) for each window."""

        keyed = True
