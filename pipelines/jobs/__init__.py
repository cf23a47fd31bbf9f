"""Batch jobs: from planned inputs, through one Beam graph, to results."""
