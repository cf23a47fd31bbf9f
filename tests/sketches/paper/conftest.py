from tests.sketches.paper.inputs import seeded_coins  # noqa: F401
