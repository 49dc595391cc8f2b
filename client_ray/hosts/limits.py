"""Limits on an input. Each is far above real use, and is checked before the work it bounds."""

from client_ray.errors import InputError

MAX_FILE_BYTES = 8_000_000
MAX_NESTING = 50
MAX_YAML_NODES = 300_000
MAX_INCLUDED_FILES = 200
MAX_STATEMENTS = 10_000
MAX_DIMENSION = 500

# Larger files do not travel with a problem: each node must have them at the same path.
MAX_CARRIED_FILE_BYTES = 4_000_000
MAX_CARRIED_BYTES = 16_000_000
MAX_CARRIED_FOLDER_FILES = 300


def check_dimension(dimension: int) -> None:
    if dimension == 0:
        raise InputError("there is no sampled parameter, so there is nothing to emulate.")
    if dimension > MAX_DIMENSION:
        raise InputError(f"{dimension} parameters are sampled; the limit is {MAX_DIMENSION}.")
