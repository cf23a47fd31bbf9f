"""`python -m entrobeam.pipelines` is the `entrobeam` program."""

from entrobeam.pipelines.cli.app import run

if __name__ == "__main__":
    run()
