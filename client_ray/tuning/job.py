"""The program that connects to Ray, runs a sweep's trials, and prints each as it ends."""

import pickle
from pathlib import Path

import ray

from client_ray.cluster.messages import RECORD, Ending, Progress, encode
from client_ray.cluster.submit import job
from client_ray.errors import InputError
from client_ray.tuning.launch import ORDER_FILE, SweepOrder
from client_ray.tuning.sweep import Resources
from client_ray.tuning.trials import Trial
from client_ray.tuning.tuner import run_trials


def conduct(order: SweepOrder, address: str, terse: bool) -> Ending:
    job.connect(address)
    if not _fits_a_node(wanted := order.sweep.resources):
        lack = f"No node has the {wanted.cpus:g} CPUs and {wanted.gpus:g} GPUs of one trial"
        if address == "local":
            raise InputError(f"{lack}. Ask for less under `resources`.")
        print(encode(Progress(notes=(f"{lack}, so the sweep waits for one.",))), flush=True)
    run_trials(order.sweep, order.stored, order.ended, _announce)
    return Ending(kind="finished")


def _fits_a_node(wanted: Resources) -> bool:
    offers = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    return any(
        offer.get("CPU", 0) >= wanted.cpus and offer.get("GPU", 0) >= wanted.gpus
        for offer in offers
    )


def _announce(trial: Trial) -> None:
    print(f"{RECORD}{trial.model_dump_json()}\n", end="", flush=True)


if __name__ == "__main__":
    job.main(conduct, unpack=lambda name: pickle.loads(Path(ORDER_FILE).read_bytes()))
