"""The slider specifications for static/board.js."""

from typing import Any

from fssc.datasets.corruption import CORRUPTION_KINDS
from fssc.pipeline.plan import Plan

_N_AMOUNT_STEPS = 20
MIN_CLUSTER_SLIDER_LENGTH = 10


def build_slider_specs(plan: Plan, include_choices: bool = False) -> list[dict[str, Any]]:
    """Build one slider per method parameter, followed by one for the corruption amount if the plan has corruption.

    With `include_choices`, a parameter with choices is included as a select box, whose spec has `isChoice`.
    """
    sliders = [
        {
            "name": parameter.key,
            "label": parameter.label,
            "help": parameter.help,
            "steps": parameter.compute_slider_values(plan.parameters[parameter.key]),
            "isChoice": bool(parameter.choices),
        }
        for parameter in (plan.method.parameters if include_choices else plan.method.slider_parameters)
    ]
    if plan.damage:
        kind = CORRUPTION_KINDS[plan.damage]
        regular_amounts = (step / _N_AMOUNT_STEPS for step in range(_N_AMOUNT_STEPS + 1))
        steps = sorted({plan.adjustable_values["amount"], *regular_amounts})
        label = f"Damage amount ({kind.title.lower()})"
        sliders.append(
            {"name": "amount", "label": label, "short": kind.title, "help": kind.description, "steps": steps}
        )
    return sliders


def build_cluster_slider_spec(max_clusters: int) -> dict[str, Any]:
    """Build the slider for `n_clusters`, from 1 to `max_clusters`."""
    return {
        "name": "n_clusters",
        "label": "Groups (clusters)",
        "short": "Groups",
        "help": "How many groups (clusters) to make.",
        "steps": list(range(1, max_clusters + 1)),
    }
