"""The flags that choose a method and set it up."""

import argparse

from entrobeam.sketches.methods import METHODS
from entrobeam.sketches.settings import Settings


def add_method_flags(parser: argparse.ArgumentParser) -> None:
    defaults, flags = Settings(), parser.add_argument_group("method")
    flags.add_argument(
        "--method", choices=METHODS, default=defaults.method, help="default: %(default)s"
    )
    flags.add_argument(
        "--capacity",
        type=int,
        default=defaults.capacity,
        metavar="N",
        help="keys in each tier; results are exact up to this many (default: %(default)s)",
    )
    flags.add_argument(
        "--seed", type=int, default=defaults.seed, metavar="N", help="of the hash (default: 0)"
    )


def settings_from(args: argparse.Namespace, keep_text: bool) -> Settings:
    return Settings(method=args.method, capacity=args.capacity, seed=args.seed, keep_text=keep_text)
