"""The program of a likelihood's own process: build the Problem, then answer each point."""

import ctypes
import pickle
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection

import numpy as np

from client_ray.cluster.actors.faults import OUT_OF_MEMORY
from client_ray.errors import InputError
from client_ray.hosts.loaded_files import noting_files
from client_ray.hosts.problem import attempt, describe
from client_ray.runs.replayer import Replayer

_PR_SET_PDEATHSIG = 1


def serve(connection: Connection) -> None:
    recipe, scratch = connection.recv()
    try:
        with noting_files(scratch) as files:
            problem = recipe.build(scratch)
    except InputError as error:
        connection.send(str(error))
        return
    except Exception as error:
        connection.send(f"The likelihood cannot be set up: {describe(error)}")
        return
    connection.send((problem.space, tuple(problem.notes), files))
    while True:
        point, code, decoder = connection.recv()
        if decoder is not None:
            replay = Replayer(problem, pickle.loads(decoder))
        if code is None:
            outcome = attempt(partial(problem.evaluate, np.array(point)))
        else:
            outcome = replay(np.array(point), code)
        if outcome.status == "error" and outcome.reason.startswith("MemoryError"):
            outcome = replace(outcome, status="crash", reason=f"{OUT_OF_MEMORY}: {outcome.reason}")
        connection.send(outcome)


if __name__ == "__main__":
    if sys.platform == "linux":
        # A call stuck in C must not outlive an Evaluator that is killed.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    with suppress(EOFError):
        serve(Connection(int(sys.argv[1])))
