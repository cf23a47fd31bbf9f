import os

from hypothesis import settings

os.environ["NO_GCE_CHECK"] = "true"  # Google's clients must not look for a metadata server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
