"""Types of arrays, and indexing and selection on all the arrays of a tree at once."""

from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

Tree = TypeVar("Tree")
Index = ArrayLike | slice | None | tuple[ArrayLike | slice | None, ...]

# Much of the method runs on JAX's arrays while a program is traced, and on NumPy's on the host, which saves compiling.
Numbers = jax.Array | np.ndarray
SameArray = TypeVar("SameArray", jax.Array, np.ndarray)  # either, but the same one throughout a function or a tree
Scalar = Numbers | float  # one number
Count = Numbers | np.integer | int  # one whole number
Flag = Numbers | np.bool_ | bool  # one truth value

# The default of a part of a tree that only some callers fill in. It is None, but code that has asked for the part need
# not test for that.
ABSENT: Any = None


def take(tree: Tree, index: Index) -> Tree:
    """``part[index]`` of each part."""
    return jax.tree.map(lambda part: part[index], tree)


def where(condition: ArrayLike, new: Tree, old: Tree) -> Tree:
    """``jnp.where`` for each part. A condition that is a plain truth value just picks a tree, and compiles nothing."""
    if isinstance(condition, bool | np.bool_):
        return new if condition else old
    return jax.tree.map(partial(jnp.where, condition), new, old)
