"""Checks before a run: that a likelihood and a penalty are usable, and that the data lie in the likelihood's support.

``eta`` is the linear predictor, as in ``likelihoods``. Axes: n rows, p columns.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gadag_jax.adjust.rows import Matrix
from gadag_jax.compute.conventions import conventions
from gadag_jax.data.values import dense
from gadag_jax.errors import listing
from gadag_jax.objectives.objective import Objective
from gadag_jax.objectives.traits import Loss

# The search for a loss's minimum starts at the last of these values of eta at which the loss is finite. That is 0 for
# most losses. The others are for a loss that needs eta to be positive, to lie between 0 and 1, or to be negative.
_ANCHORS = (-1.0, 0.5, 1.0, 0.0)
_RANGE = 32.0  # the minimum is sought at distances of 2^-32 to 2^32 from that start, which suits data in any usual unit
_HALVINGS = 30  # bisections of that range of exponents, which are enough to reach float32's precision
_PIECE = 4096  # values that are checked at once. The size is fixed so that the check is compiled only once


def least_loss(loss: Callable[[Array], Array], like: Array) -> tuple[Array, Array]:
    """Minimise an elementwise ``loss(eta)``, where eta has the shape and type of ``like``.

    It returns the best eta for each element, and a mask that is True where the loss has no minimum.

    The search goes downhill from a starting point, and bisects the logarithm of the distance. So eta may have any
    scale, and the loss may be undefined for some eta. If the loss levels off, as Poisson's does for a count of 0, the
    search ends where the slope rounds to zero.
    """

    def slope_at(eta: Array) -> Array:
        value, slope = jax.jvp(loss, (eta,), (jnp.ones_like(eta),))
        return jnp.where(jnp.isfinite(value) & jnp.isfinite(slope), slope, jnp.nan)

    def try_anchor(anchor: Array, other: Array) -> tuple[Array, None]:
        return jnp.where(jnp.isnan(slope_at(jnp.full_like(like, other))), anchor, other), None

    anchor, _ = lax.scan(try_anchor, jnp.zeros_like(like), jnp.array(_ANCHORS, like.dtype))
    downhill = -jnp.sign(slope_at(anchor))

    def halve(carry: tuple[Array, Array], stride: Array) -> tuple[tuple[Array, Array], None]:
        """One bisection: add ``stride`` to the distance's exponent if the loss is still falling at that distance.

        ``turned`` records whether the loss has stopped falling at any distance that was tried.
        """
        exponent, turned = carry
        rise = downhill * slope_at(anchor + downhill * 2 ** (exponent + stride))
        return (jnp.where(rise < 0, exponent + stride, exponent), turned | (rise >= 0)), None

    first = jnp.full_like(like, -_RANGE), jnp.zeros(like.shape, bool)
    strides = _RANGE * 0.5 ** jnp.arange(_HALVINGS, dtype=like.dtype)
    (exponent, turned), _ = lax.scan(halve, first, strides)
    eta = anchor + downhill * 2**exponent
    # eta * slope is the slope in log(eta). It stays large if the loss falls without bound, even just logarithmically.
    levels_off = jnp.abs(eta * slope_at(eta)) < 0.5
    return eta, ~turned & ~levels_off


def check_parts(objective: Objective, values: Matrix, names: Sequence[str], observed: np.ndarray | None = None) -> None:
    """Raise a ValueError if the penalty or likelihood is malformed, or if ``values`` [n, p] leave the support."""
    owner = f"of the objective {objective.name!r}"
    if objective.penalty is not None:
        _check_elementwise(objective.penalty, "value", ("size", "lam"), owner)
        _check_penalty(f"the penalty {owner}", objective.penalty)
    if objective.loss is not None and objective.mean is not None:
        _check_elementwise(objective.loss, "loss", ("eta", "y"), owner)
        _check_elementwise(objective.mean, "mean", ("eta",), owner)
        _check_support(f"the likelihood {owner}", objective.loss, values, names, observed)


def outside_support(loss: Loss, values: np.ndarray) -> np.ndarray:
    """True at the values whose loss is not finite, or has no minimum in eta."""
    distinct = np.unique(values).astype(float)
    piece_count = (len(distinct) + _PIECE - 1) // _PIECE
    pieces = np.resize(distinct, (piece_count, _PIECE))  # repeats values to fill the last piece
    with jax.enable_x64(True):
        outside = [y for piece in pieces for y in piece[np.asarray(_outside(loss, piece))]]
    return np.isin(values, outside)


def takes(function: Callable[..., object], count: int) -> bool:
    """Whether the function accepts ``count`` positional arguments. True if its signature cannot be inspected."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _check_elementwise(function: Callable[..., Array], name: str, arguments: tuple[str, ...], owner: str) -> None:
    """Refuse a function unless it takes these arguments, can be traced by JAX, and keeps its input's shape."""
    label = f"{name}({', '.join(arguments)}) {owner}"
    if not takes(function, len(arguments)):
        raise ValueError(
            f"{label} must take just these arguments, and it takes {inspect.signature(function)}. Fix a constant with "
            "functools.partial or, if each node should have a parameter of its own, use objectives.from_model"
        )
    array = jax.ShapeDtypeStruct((3,), jnp.float32)
    try:
        shape = getattr(jax.eval_shape(conventions()(function), *[array] * len(arguments)), "shape", None)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise ValueError(
            f"{label} fails on JAX arrays ({cause}): write it with jax.numpy, and with jnp.where in place of if"
        ) from error
    if shape != array.shape:
        raise ValueError(f"{label} must give one number for each element: take no sum or mean")


def _check_penalty(label: str, value: Callable[[Array, Array], Array]) -> None:
    """Refuse a penalty unless, on a grid of sizes at two values of lam, it is finite, rising and concave."""
    tried_sizes = np.append(0, np.geomspace(1e-3, 1e2, 21))
    sizes, lams = np.meshgrid(tried_sizes, [0.1, 1.0])
    with jax.enable_x64(True), conventions():
        costs = np.asarray(jax.jit(value)(sizes, lams), float)
    if not np.isfinite(costs).all():
        raise ValueError(f"{label} must be finite at every size, 0 included: for a log, write log1p(size / 0.1), say")
    slopes = np.diff(costs) / np.diff(sizes)
    rounding = 1e-3 * np.abs(costs).max() / sizes.max()
    falls_with_size = slopes.min() < -rounding
    has_convex_part = (np.diff(slopes) > rounding).any()
    does_not_rise_with_lam = np.ptp(costs[1]) <= np.ptp(costs[0])
    if falls_with_size or has_convex_part or does_not_rise_with_lam:
        raise ValueError(
            f"{label} must rise with the size and with lam, and be concave in the size: a convex one, such as "
            "size**2, sets no weight to 0"
        )


def _check_support(label: str, loss: Loss, values: Matrix, names: Sequence[str], observed: np.ndarray | None) -> None:
    """Refuse columns with values outside the likelihood's support. Values that an intervention set are exempt."""
    values = dense(values)
    outside = outside_support(loss, values) & (True if observed is None else observed)
    culprits = [name for name, column in zip(names, outside.T, strict=True) if column.any()]
    if culprits:
        raise ValueError(
            f"{label} cannot explain some values of {listing(culprits)}, such as {values.T[outside.T][0]:g}: "
            "recode or drop those columns, or choose a likelihood that allows them"
        )


@partial(jax.jit, static_argnums=0)
@conventions()
def _outside(loss: Loss, y: Array) -> Array:
    _, has_no_minimum = least_loss(lambda eta: loss(eta, y), y)
    return has_no_minimum
