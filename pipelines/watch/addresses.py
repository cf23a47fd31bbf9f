"""Where a watch reads and writes, as the user's URLs name it."""

import re
from dataclasses import dataclass

from entrobeam.sketches.errors import UsageError


@dataclass(frozen=True)
class KafkaTopic:
    servers: str  # HOST:PORT, or several with commas between
    topic: str

    def __str__(self) -> str:
        return f"kafka://{self.servers}/{self.topic}"


@dataclass(frozen=True)
class PubSubName:
    """A subscription where it is read, and a topic where it is written."""

    project: str
    name: str

    def __str__(self) -> str:
        return f"pubsub://{self.project}/{self.name}"

    @property
    def subscription(self) -> str:
        return f"projects/{self.project}/subscriptions/{self.name}"

    @property
    def topic(self) -> str:
        return f"projects/{self.project}/topics/{self.name}"


@dataclass(frozen=True)
class StandardInput:
    def __str__(self) -> str:
        return "standard input"


Address = KafkaTopic | PubSubName | StandardInput


def parse_source(text: str) -> Address:
    source = StandardInput() if text == "-" else parse_broker(text)
    if source is None:
        raise UsageError(
            "watch reads kafka://HOST:PORT/TOPIC, pubsub://PROJECT/SUBSCRIPTION or - for standard "
            "input. For a file, use `entrobeam drift FILE` or `tail -F FILE | entrobeam watch -`"
        )
    return source


def parse_broker(text: str) -> KafkaTopic | PubSubName | None:
    """None for anything else, such as a path. Errors leave the text out: it may hold a password."""
    if text.startswith("kafka://"):
        if "@" in text:
            raise UsageError("a kafka:// URL takes no user or password; use --kafka-config FILE")
        if not (found := re.fullmatch(r"kafka://([^/\s]+)/([\w.-]{1,249})/?", text, re.ASCII)):
            raise UsageError("write a Kafka topic as kafka://HOST:PORT/TOPIC")
        return KafkaTopic(*found.groups())
    if text.startswith("pubsub://"):
        long = r"pubsub://projects/([^/\s]+)/(?:subscriptions|topics)/([^/\s]+)"
        if not (
            found := re.fullmatch(long, text) or re.fullmatch(r".*?//([^/\s]+)/([^/\s]+)", text)
        ):
            raise UsageError("write a Pub/Sub subscription or topic as pubsub://PROJECT/NAME")
        return PubSubName(*found.groups())
    return None
