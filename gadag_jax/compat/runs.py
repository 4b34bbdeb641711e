"""Run folders of formats 1 and 2, which lack some facts that later ones record."""

import re
from typing import Any

from gadag_jax.config import Config

_WEIGHT = re.compile(r"the differences between perturbations count (\S+) times")


def upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """The content of a ``run.json``, with today's facts in its settings."""
    settings = dict(record["settings"])
    if record["format_version"] >= 3 or "config" not in settings:
        return record
    config = settings["config"] = dict(settings["config"])
    if record["format_version"] == 1:
        config.setdefault("perturbation_weight", 1)  # nothing was stretched

    # Ranks were not taken beside the effects of knockouts, nor before a stacked ranking.
    knockouts = config.get("knockout_effects") and settings.get("targets_hash")
    stacked = config.get("method") == "stacked" and record["kind"] == "rank"
    transform = config.get("transform", Config().transform)
    settings["transform"] = "standardize" if transform == "normal_scores" and (knockouts or stacked) else transform

    if weights := _WEIGHT.findall(" ".join(settings.get("notes", ()))):
        settings["perturbation_weight"] = float(weights[0])
    regulators = set(((record.get("inputs") or {}).get("knowledge") or {}).get("regulators") or ())
    sources = [node for node, name in enumerate(record["names"]) if name in regulators]
    return record | {"settings": settings, "sources": sources or None}
