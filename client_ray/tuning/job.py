"""The program that connects to Ray, runs a sweep's trials, and prints each as it ends."""

import pickle
import time

from ray.util.placement_group import placement_group, remove_placement_group

from client_ray.cluster.machines import RollCall, has_node_with
from client_ray.cluster.messages import RECORD, Ending, Progress, encode
from client_ray.cluster.submit import job
from client_ray.errors import InputError
from client_ray.tuning.launch import SweepOrder
from client_ray.tuning.sweep import Resources
from client_ray.tuning.trials import Trial
from client_ray.tuning.tuner import run_trials


def conduct(order: SweepOrder, address: str, terse: bool) -> Ending:
    job.connect(address)
    _await_node(order.sweep.resources, address)
    run_trials(order.sweep, order.stored, order.ended, _announce)
    return Ending(kind="finished")


def _await_node(wanted: Resources, address: str) -> None:
    """Ask for a node that holds a trial, and say so each minute until it is there."""
    if has_node_with(wanted.cpus, wanted.gpus):
        return
    lack = f"No node has the {wanted.cpus:g} CPUs and {wanted.gpus:g} GPUs of one trial"
    if address == "local":
        raise InputError(f"{lack}. Ask for less under `resources`.")
    roll_call = RollCall(wanted.cpus, wanted.gpus)
    request = placement_group([{"CPU": wanted.cpus, "GPU": wanted.gpus}])
    started, said = time.monotonic(), None
    while not has_node_with(wanted.cpus, wanted.gpus):
        if roll_call.found_none:
            raise InputError(f"{lack}. Ask for less under `resources`.")
        if (minutes := int(time.monotonic() - started) // 60) != said:
            said, note = minutes, f"{lack}, so the sweep waits for one ({minutes} min)."
            print(encode(Progress(notes=(note,))), flush=True)
        time.sleep(1)
    remove_placement_group(request)


def _announce(trial: Trial) -> None:
    print(f"{RECORD}{trial.model_dump_json()}\n", end="", flush=True)


if __name__ == "__main__":
    job.main(conduct, unpack=lambda parcel, home: pickle.load(parcel))
