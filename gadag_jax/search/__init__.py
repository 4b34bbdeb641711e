"""The search over orders, in pure JAX. The names in ``__all__`` are public.

A graph is acyclic if its nodes have an order in which every edge points forwards. Given the order, each node is one
penalised regression on those before it, which an objective solves. So only the order has to be searched for.

One generation is ``genetic.step``. It does three things to a population of orders:

1. It breeds: selection, crossover and mutation, which are in ``operators``.
2. It develops each individual that is due. The paper scores the order as it is, by proximal gradient steps. The default
   has one individual, and improves it by rounds of local search (``insertion``). In a round every node learns its score
   at each place among its few candidate parents, and moves to a good one. The rounds cool from a temperature to none.
3. It closes: the best order so far is kept, and the stopping rules are applied.

A fit has three stages, which ``stages`` composes. Each takes a ``Problem`` of arrays and a ``Plan`` of sizes:

- ``calibrate`` finds a first order and the noise level, from which the default penalty follows (``calibration``).
- ``search`` runs generations from each start, and then from the best order for as long as that pays (``restarts``).
- ``solve`` gives each node its exact parents and weights at an order, and prunes the weak ones (``exact``).

``gadag_jax.running.stages`` has the same three for ``fit``, which between their steps may enlarge, save or stop.
"""

from gadag_jax.search.genetic import STOP_REASONS, Info, State, init, run, step
from gadag_jax.search.operators import cross_at, crossover, entropy, mutate, select, swap
from gadag_jax.search.problem import Problem

__all__ = [
    "STOP_REASONS",
    "Info",
    "Problem",
    "State",
    "cross_at",
    "crossover",
    "entropy",
    "init",
    "mutate",
    "run",
    "select",
    "step",
    "swap",
]
