"""What a run says of itself: `summary.json`, and one record an iteration."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

if TYPE_CHECKING:
    from client_ray.runs.outputs import OutputStore
    from client_ray.runs.table import EvaluationTable

FORMAT_VERSION = 3
CRITERIA = {
    "stability": "R−1 between iterations",
    "walls": "posterior at the region's walls",
    "edge_motion": "movement of the failure edge",
    "expected_error": "expected error in χ²",
    "peak_error": "expected error in χ² at the best fit",
    "network_error": "network's error in χ² at new replays",
    "network_peak": "network's error in χ² at the best fit",
    "network_tails": "network's excess χ² at a new replay",
    "failed_replays": "share of the posterior at which replays fail",
    "lost_calls": "places in the posterior that time out or crash",
    "stored_points": "excess χ² at a stored point",
    "chi2_rms": "rms error in χ² at fresh draws",
    "chi2_q95": "95% error in χ² at fresh draws",
    "tails": "error in χ² in the tails",
    "interval_shift": "shift of the intervals at fresh draws",
    "unexplained_failures": "clusters of unexplained failures",
    "derived": "rms error of a derived parameter",
    "error": "stated error of the intervals",
    "effective_samples": "effective samples wanted / reached",
    "chain_halves": "R−1 between the chain's halves",
    "chain_agreement": "drift of the walkers from the weighted draws",
    "stuck_walkers": "stuck walkers",
}
"""Each criterion's name by its id. Format 1 stored only the names."""
_IDS = {name: id for id, name in CRITERIA.items()}
_IDS["R−1 between the chain and the checked draws"] = "chain_agreement"
Question = Literal["theory", "network", "sample", "elsewhere", "derived"]


class _Record(BaseModel):
    # Infinite and undefined figures are written as null, so that any JSON reader takes the file.
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="null")


class Check(_Record):
    """The surrogate against the truth, at posterior draws that no fit has seen."""

    draws: int
    chi2_rms: float
    chi2_q95: float
    """95% of the draws have a smaller error in χ² than this."""
    chi2_noise: float
    """Scatter of the true χ² itself that was allowed for; 0 if none is known."""
    efficiency: float
    """Effective share of the draws after reweighting them to the truth."""
    interval_shift: float
    """How far the surrogate's error could move the ends of an interval, in σ."""
    true_log_likelihood: list[float]
    surrogate_log_likelihood: list[float]


class ErrorParts(_Record):
    """The parameter with the largest stated error, and its parts, which add in quadrature."""

    parameter: str
    surrogate: float
    derived: float
    edge: float
    chain: float


class Cut(_Record):
    """The edge of a failing region that cuts the posterior, and the commonest failure beyond it."""

    share: float
    """Of the posterior, from which a random step of 0.4σ crosses the edge."""
    status: str
    reason: str


class ModeSearch(_Record):
    """How hard the run looked for other modes: at `points`, `nearest` to `farthest` σ away."""

    points: int
    calls: int
    """True calls that it cost."""
    starts: int = 0
    """Draws of the reference that it also tried."""
    on_model: bool
    """Whether the points were tried on the model of the theory code's outputs."""
    nearest: float
    farthest: float
    chance: float
    """That a copy of the known mode, at such a distance, would have been noticed."""


class Criterion(_Record):
    """One condition of convergence. `value` must not exceed `limit`; None means unknown."""

    id: str = ""
    """Stays the same from release to release, as the name need not."""
    question: Question | None = None
    name: str
    value: float | None
    limit: float
    passed: bool
    advice: str
    """In plain words, what a failure means and what to try."""

    @model_validator(mode="before")
    @classmethod
    def _with_id(cls, given: Any) -> Any:
        return {"id": _IDS.get(given.get("name", ""), "")} | given


class Seconds(_Record):
    """Wall-clock times, which may overlap."""

    total: float = 0.0
    evaluate: float = 0.0
    train: float = 0.0
    sample: float = 0.0


class Iteration(_Record):
    """The state at the end of one iteration; counts and times are totals so far."""

    iteration: int
    evaluations: int
    theory_calls: int
    failures: int
    chi2_rms: float | None
    r_minus_1: float | None
    seconds: Seconds
    questions: list[Question] = []
    """Those of the verdict that were answered with no."""


class Method(_Record):
    """What the slow calls teach: the theory code's outputs, or the likelihood itself."""

    learns: str = "likelihood"
    reason: str = ""
    """Why not the outputs, as a clause."""

    @property
    def line(self) -> str:
        if self.learns == "outputs":
            return "Method: learn the theory code's outputs, and run the likelihood on them."
        return f"Method: learn the log-likelihood, because {self.reason}."


class Summary(_Record):
    """The content of `summary.json`, rewritten after each iteration."""

    format_version: int = FORMAT_VERSION
    converged: bool = False
    limit: str | None = None
    """The setting that ended the run, if a limit did."""
    method: Method = Method()
    iterations: int = 0
    evaluations: int = 0
    theory_calls: int = 0
    failures: int = 0
    reused: int = 0
    """Evaluations taken from other runs, which the other counts leave out."""
    effective_samples: float | None = None
    seconds: Seconds = Seconds()
    versions: dict[str, str] = {}
    error: float | None = None
    """How far the ends of any 68% or 95% interval may be off, in the credible metric."""
    error_parts: ErrorParts | None = None
    unlearned: dict[str, float] = {}
    """Derived parameters that are not to be trusted, with their rms error in σ."""
    cut: Cut | None = None
    mode_search: ModeSearch | None = None
    check: Check | None = None
    criteria: list[Criterion] = []
    warnings: list[str] = []
    history: list[Iteration] = []

    def recounted(self, table: "EvaluationTable", outputs: "OutputStore") -> Self:
        """With the counts of `table`, and of the calls that only `outputs` knows."""
        own = table.purpose != "reused"
        rows = {
            "evaluations": own,
            "theory_calls": own & table.ran_theory,
            "failures": own & ~table.ok,
            "reused": ~own,
        }
        counts = {name: int(mask.sum()) for name, mask in rows.items()}
        counts["reused"] += len(outside.calls) if (outside := outputs.outside()) else 0
        return self.model_copy(update=counts)
