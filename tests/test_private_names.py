"""The names of Beam and argparse that the source uses, though neither promises to keep them.

After an upgrade, a failure here says which name has gone and which file needs it.
"""

import argparse
import ast
from functools import reduce

import apache_beam as beam
import pytest
from apache_beam.io.aws.clients.s3 import boto3_client
from apache_beam.io.filesystem import FileSystem
from apache_beam.io.filesystems import FileSystems
from apache_beam.options import pipeline_options
from apache_beam.runners.portability.fn_api_runner import execution
from apache_beam.runners.worker import statesampler
from apache_beam.transforms import ptransform, userstate
from apache_beam.typehints import decorators, row_type, schemas, typehints

from tests.support import ROOT

_pipeline = beam.Pipeline("FnApiRunner", pipeline_options.PipelineOptions([]))
_pcollection = _pipeline | beam.Impulse()
_parser = argparse.ArgumentParser()

# By name: what has it, and a file that needs it.
PRIVATE = {
    "_actions": (_parser, "pipelines/api/keywords.py"),
    "_option_string_actions": (_parser, "pipelines/flags/beam.py"),
    "_BeamArgumentParser": (pipeline_options, "pipelines/flags/beam.py"),
    "_add_argparse_args": (pipeline_options.PipelineOptions, "pipelines/flags/beam.py"),
    "_pipeline_options": (FileSystems, "pipelines/stores/registry.py"),
    "_list": (FileSystem, "pipelines/stores/other.py"),
}

# These have no underscore, but Beam leaves them out of its manual or marks them as internal.
UNDOCUMENTED = {
    "transforms/resuming.py": {
        _pipeline: "component_id_map.get_or_assign transforms_stack applied_labels",
        _pcollection: "producer.full_label producer.parts producer.inputs",
    },
    "transforms/drift/streaming.py": {_pcollection: "producer.parent"},
    "transforms/dask_limits.py": {
        _pcollection: "producer.transform producer.side_inputs producer.outputs",
        userstate: "is_stateful_dofn",
    },
    "transforms/base.py": {
        decorators: "IOTypeHints.empty",
        ptransform: "label_from_callable PTransform.type_check_inputs",
        typehints: "TupleConstraint normalize",
    },
    "transforms/yaml/rows.py": {
        row_type: "RowTypeConstraint.from_fields",
        schemas: "named_fields_from_element_type",
    },
    "benchmarks/speed_peers.py": {execution: "GroupingBuffer.append"},
    "pipelines/stores/s3.py": {boto3_client: "Client"},
    "pipelines/jobs/execution/runners.py": {
        statesampler: "DEFAULT_SAMPLING_PERIOD_MS StateSampler"
    },
}


@pytest.mark.parametrize("name", PRIVATE)
def test_a_private_name_is_still_there(name):
    owner, user = PRIVATE[name]
    assert hasattr(owner, name), f"{user} needs it"


@pytest.mark.parametrize("user", UNDOCUMENTED)
def test_undocumented_names_are_still_there(user):
    for owner, paths in UNDOCUMENTED[user].items():
        for path in paths.split():
            assert reduce(getattr, path.split("."), owner) is not None


def test_the_source_uses_no_other_private_name():
    """It looks for attributes and imports that the source does not define, but the libraries do."""
    used, defined = set(), {"_replace"}  # Named tuples have it, and by chance so does a Pipeline.
    for folder in "sketches", "transforms", "pipelines", "deploy", "benchmarks":
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Attribute):
                    own = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
                    (defined if own else used).add(node.attr)
                elif isinstance(node, ast.ImportFrom):
                    used.update(alias.name for alias in node.names)
                elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                    defined.add(node.name)
    owners = [argparse, _pcollection, beam.PTransform(), *(each for each, _ in PRIVATE.values())]
    owners += [owner for names in UNDOCUMENTED.values() for owner in names]
    theirs = {name for owner in owners for name in dir(owner)}
    private = {name for name in used & theirs if name[0] == "_" and name[1] != "_"}
    assert private - defined <= PRIVATE.keys() <= used
