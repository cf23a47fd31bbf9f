"""Fetches into build/ all that the cluster tests need, as they run with no network.

python -m tests.cluster.fetch
"""

from tests.cluster.runners import fetch_flink, fetch_prism
from tests.cluster.services import Unavailable, fetch_kafka

if __name__ == "__main__":
    for fetch in (fetch_kafka, fetch_flink, fetch_prism):
        try:
            print(fetch())
        except Unavailable as reason:
            print(f"some tests will be skipped: {reason}")
