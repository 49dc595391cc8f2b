"""Is the sample the surrogate's posterior, and has that stopped moving?"""

from client_ray.runs.records import Criterion
from client_ray.sampling.sampler import MOST_DRIFT
from client_ray.settings import Settings
from client_ray.verdict.criteria import criterion
from client_ray.verdict.evidence import Evidence


def ask(evidence: Evidence, settings: Settings) -> list[Criterion]:
    chain = evidence.chain or evidence.draws.chain
    found = [
        criterion("sample", "stability", evidence.change, settings.r_minus_1),
        criterion("sample", "chain_agreement", chain.drift, MOST_DRIFT),
    ]
    if evidence.chain:
        shortfall = settings.effective_samples / chain.effective_samples.min()
        found.append(criterion("sample", "effective_samples", shortfall, 1))
    return found
