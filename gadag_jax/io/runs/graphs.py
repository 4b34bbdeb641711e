"""One graph as the fields of ``run.json`` and the members of ``arrays.npz``, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gadag_jax.io.runs import pytrees
from gadag_jax.results.conditionals import Conditional, Link
from gadag_jax.results.covariates import Covariates
from gadag_jax.results.graph import Curves, Offsets, Perturbations
from gadag_jax.results.models import Models
from gadag_jax.results.results import Edges, Factors, History, Result

if TYPE_CHECKING:
    from gadag_jax.objectives.objective import Objective

Record = dict[str, Any]  # JSON values
_Group = Curves | Factors | Link | Perturbations | Offsets | Covariates | Conditional

# A result's optional arrays, and its optional named tuples of arrays.
_ARRAYS = ("means", "noise", "deviations", "control_means", "design", "because")
_GROUPS: dict[str, type[_Group]] = {
    "curves": Curves,
    "scales": Curves,
    "factors": Factors,
    "link": Link,
    "perturbations": Perturbations,
    "offsets": Offsets,
    "covariates": Covariates,
}


def stored(result: Result) -> tuple[Record, dict[str, np.ndarray]]:
    """The fields and the arrays. Names and settings are left to the run, since the graphs of a path share them."""
    fields: Record = {
        "stop_reason": result.stop_reason,
        "score": float(result.score),
        "lam": float(result.lam),
        "order": result.order.tolist(),
    }
    if result.sources is not None:
        fields["sources"] = result.sources.tolist()
    if result.levels:
        fields["levels"] = result.levels

    arrays = result.edges._asdict() | result.history._asdict() | {name: getattr(result, name) for name in _ARRAYS}
    groups = {group: getattr(result, group) for group in _GROUPS}
    groups |= {f"conditionals/{node}": own for node, own in enumerate(result.conditionals or ())}
    for group, members in groups.items():
        if members is not None:
            arrays |= {f"{group}/{name}": member for name, member in members._asdict().items()}
    if result.models is not None:
        fields["params"], of_models = _stored_models(result.models)
        arrays |= of_models
    return fields, {name: _without_objects(array) for name, array in arrays.items() if array is not None}


def _without_objects(member: object) -> np.ndarray:
    """Text in an array of objects would be pickled."""
    array = np.asarray(member)
    return array.astype(str) if array.dtype == object else array


def _stored_models(models: Models) -> tuple[pytrees.Outline, dict[str, np.ndarray]]:
    """All nodes' parameters have one structure, so each leaf is stored once, with a first axis of nodes."""
    fitted = np.flatnonzero([params is not None for params in models.params])
    outlines, leaves = zip(*(pytrees.taken_apart(models.params[node]) for node in fitted), strict=True)
    arrays = {"models/fitted": fitted, "models/inputs": models.inputs, "models/covariates": models.covariates}
    for number, of_all_nodes in enumerate(zip(*leaves, strict=True)):
        arrays[f"models/params/{number}"] = np.stack(of_all_nodes)
    return outlines[0], arrays


def restored(record: Record, arrays: Mapping[str, np.ndarray]) -> Result:
    """The reverse of ``stored``, for any format. A field that a later format added takes its default."""

    def group(name: str, kind: type[_Group]) -> _Group | None:
        if f"{name}/{kind._fields[0]}" not in arrays:
            return None
        members = {field: arrays[f"{name}/{field}"] for field in kind._fields if f"{name}/{field}" in arrays}
        fields: dict[str, Any] = {field: member if member.ndim else member.item() for field, member in members.items()}
        return kind(**fields)

    optional: dict[str, Any] = {name: arrays.get(name) for name in _ARRAYS}
    optional |= {name: group(name, kind) for name, kind in _GROUPS.items()}
    if group("conditionals/0", Conditional) is not None:
        optional["conditionals"] = [group(f"conditionals/{node}", Conditional) for node in range(len(record["names"]))]
    if record.get("sources") is not None:
        optional["sources"] = np.array(record["sources"], int)
    if "params" in record:
        optional["models"] = _restored_models(record["params"], arrays)
    return Result(
        edges=Edges(*(arrays[name] for name in Edges._fields)),
        history=History(*(arrays[name] for name in History._fields)),
        order=np.array(record["order"], int),
        levels=record.get("levels", {}),
        **optional,
        **{name: record[name] for name in ("names", "score", "lam", "stop_reason", "settings")},
    )


def _restored_models(outline: pytrees.Outline, arrays: Mapping[str, np.ndarray]) -> Models:
    count = sum(name.startswith("models/params/") for name in arrays)
    leaves = [arrays[f"models/params/{number}"] for number in range(count)]
    params = [None] * len(arrays["models/inputs"])
    for place, node in enumerate(arrays["models/fitted"]):
        params[node] = pytrees.put_together(outline, [np.array(leaf[place]) for leaf in leaves])
    return Models(params, arrays["models/inputs"], arrays["models/covariates"])


def with_functions(result: Result, objective: "Objective") -> Result:
    """A loaded result under ``from_model`` with the user's functions, and with its parameters in their own classes."""
    import jax

    if result.models is None:
        return result
    fitted_by = result.settings.get("objective")
    remedy = f"name the objective that the run was fitted with, which it calls {fitted_by!r}"
    if objective.model is None or objective.name != fitted_by:
        raise ValueError(f"the objective {objective.name!r} is not this run's model: {remedy}")

    init = objective.model.init
    k = result.models.inputs.shape[1]
    shapes, structure = jax.tree.flatten(jax.eval_shape(lambda: init(jax.random.key(0), k)))
    params = []
    for own in result.models.params:
        leaves = jax.tree.leaves(own)
        if own is not None and [leaf.shape for leaf in leaves] != [shape.shape for shape in shapes]:
            raise ValueError(f"the parameters of {objective.name!r} have other shapes than the stored ones: {remedy}")
        params.append(None if own is None else jax.tree.unflatten(structure, leaves))
    return replace(result, models=result.models._replace(params=params, functions=objective.model))
