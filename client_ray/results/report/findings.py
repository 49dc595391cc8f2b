"""What a verdict found, in the sentences that the terminal and the report share."""

from client_ray.results.report.numbers import figure
from client_ray.runs.records import Summary
from client_ray.settings import Settings

_BUDGETS = ("max_evaluations", "max_calls", "max_iterations")
_LONGEST_REASON = 200
_SUREST = 0.99
"""The chance is estimated from a sample, which cannot show it to be certain."""
_PARTS = {
    "surrogate": "the surrogate",
    "derived": "emulating this derived parameter",
    "edge": "the edge of a region where the likelihood fails",
    "chain": "the chain's noise",
}


def stated_error(summary: Summary, settings: Settings) -> str | None:
    if summary.error is None or (parts := summary.error_parts) is None:
        return None
    largest = max(_PARTS, key=lambda part: getattr(parts, part))
    return (
        f"Error of the intervals: {figure(summary.error)}σ (aim {figure(settings.accuracy)}σ)."
        f" The worst is {parts.parameter}, mostly from {_PARTS[largest]}."
    )


def mode_search(summary: Summary) -> str | None:
    if (search := summary.mode_search) is None:
        return None
    if not (search.points or search.starts):
        return "No other mode was looked for. To look, use `--resume --set scouts=100`."
    places = [f"from {search.starts} starts"] * bool(search.starts)
    seen = "One that a tenth of the starts lead to would show"
    if search.points:
        places.append(
            f"at {search.points:,} points {search.nearest:g} to {search.farthest:g}σ away"
        )
        chance = min(search.chance, _SUREST)
        seen = f"One as wide as the posterior would show with {chance:.0%} probability"
    more = max(4 * search.points, 2 * search.calls, 100)
    return (
        f"Other modes were looked for {' and '.join(places)}"
        f"{' on the emulated theory' * search.on_model}, in {search.calls:,} true calls. "
        f"{seen}, but a narrow one far from all of them would not. "
        f"To search more, use `--resume --set scouts={more}`."
    )


def warnings_of(summary: Summary) -> list[str]:
    if (cut := summary.cut) is None:
        return summary.warnings
    reason = " ".join(cut.reason.split())[:_LONGEST_REASON] or cut.status
    return [
        "A region where the likelihood fails cuts the posterior, of which "
        f"{figure(100 * cut.share)}% lies close to its edge. The commonest reason: {reason}",
        *summary.warnings,
    ]


def advice(summary: Summary) -> list[str]:
    """For each kind of fault that keeps the run from converging."""
    return list(dict.fromkeys(one.advice for one in summary.criteria if not one.passed))


def way_on(summary: Summary) -> str | None:
    """Past the setting that ended the run, unless it is a switch, which the advice names."""
    field = Settings.model_fields.get(summary.limit or "")
    if field is None or field.annotation is bool:
        return None
    looser = ", or with a larger `accuracy`" * (summary.limit in _BUDGETS)
    return f"Go on with `--resume --set {summary.limit}=MORE`{looser}."
