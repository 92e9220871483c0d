"""Build today's object from the fields of an older record."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._counts.gaps import GapCounts
from .._input.labels.alphabet import MISSING
from .._pickling import State, build_record
from .._posterior.backoff.pitman_yor import Backoff
from .times import from_clock, with_time_index

# Each record's fields that have another name now, or None if they are retired.
_FIELDS: dict[str, dict[str, str | None]] = {
    "adjusted_posterior": {
        "unknowns": "params",
        "first_covariances": "block_covariances",
        "shares": "running_shares",
        "frequencies": "running_shares",
        "powers": "coefs",
        "word_positions": None,
        "slope_covariance": None,
        "infers_unknowns": None,
        "uses_rare_starts": None,
    },
    "adjustments": {"clock": "time_basis"},
    "backoff": {"evenness": "smoothing"},
    "blend": {"powers": "exponents", "fewest_starts": None, "with_starts": None},
    "covariate": {"spread": "scale", "farthest": "clip_at"},
    "shrinkage": {"powers": "exponents"},
    "training": {"reads_gaps_as_starts": None, "pools_rare_starts": None},
    "word_posterior": {
        "among_rivals": "evidence",
        "mixture_evidence": "evidence",
        "fewest_own": None,
        "models_starts": None,
    },
}


def build(name: str, old: State) -> Any:
    names = _FIELDS.get(name, {})
    fields = {new: x for key, x in old.items() if (new := names.get(key, key))}

    match name:
        case (
            "pace" | "day_index" | "word_positions" | "gap_posterior"
        ):  # not kept as it is
            return fields
        case "gap_counts":
            fields["words"] = fields.pop("last")[None]
        case "shrinkage":
            return build("blend", _blend(**fields))
        case "blend":
            fields["class_factors"] = np.ones(len(fields["tree"].alpha))
        case "learnt_posterior":
            fields["learnt"] = fields["learnt"], np.ones(len(fields["counts"].classes))
        case "clock":
            return build("time_basis", from_clock(**fields))
        case "time_basis":
            fields = with_time_index(fields)
            if not fields.get("season_means"):
                cycles = fields["cycles"]
                fields["season_means"] = tuple(np.zeros(2 * n) for *_, n in cycles)
        case "covariate" if fields["levels"] is not None:
            n_levels = len(fields["levels"]) + fields["has_gaps"]
            if fields.get("shares") is None:
                fields["shares"] = np.full(n_levels, 1 / n_levels)
        case "adjusted_posterior":
            for key in "coefs", "group_covariance":  # the estimator has the variance
                fields[key] = np.empty(0) if fields.get(key) is None else fields[key]
        case "training":  # the estimator supplies any starts that it lacks
            fields.setdefault("starts", None)
            fields["gaps"] = _to_depth(fields.get("gaps"), fields["counts"].depth)
    return build_record(name, fields)


def _to_depth(gaps: GapCounts | None, depth: int) -> GapCounts:
    """Version 7 kept one letter before each gap, and earlier ones kept no gaps."""
    if gaps is None:
        return GapCounts.empty(depth)
    older = (0, max(depth - 1, 0)), (0, 0)
    codes = np.pad(gaps.words.codes, older, constant_values=MISSING)
    return replace(gaps, words=replace(gaps.words, codes=codes))


def _blend(tree: Any, strengths: Any, exponents: Any) -> State:
    """Version 1 had no discounts, continuation counts, starts or repeats."""
    strengths = np.concatenate([[tree.alpha.sum()], strengths, [1e300]])
    return {
        "tree": tree,
        "backoff": Backoff(strengths, 0 * strengths, np.ones_like(strengths)),
        "tree_share": 0.5,
        "exponents": np.append(exponents, np.zeros(tree.depth)),
        "lag_strength": len(tree.alpha),
        "stickiness": 0.0,
    }
