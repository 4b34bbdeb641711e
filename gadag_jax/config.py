"""Settings of a run. Sizes left at ``None`` follow from the problem. Only ``batch_bytes`` follows the device."""

import dataclasses
import math
import typing
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from gadag_jax.errors import listing, suggestion

METHODS = ("posterior", "bootstrap", "path", "stacked")  # of ranking edges
_CHOICES = {
    "selection": ("proportional", "scaled"),
    "mutation": ("neighbors", "anywhere"),
    "transform": ("none", "standardize", "normal_scores"),
    "method": METHODS,
}
_RATES = ("crossover_rate", "mutation_rate", "sparse_share")
_MAY_BE_ZERO = ("generations", "rounds")
_MOST = {"generations": 10**5, "batch_bytes": 2**50}  # each generation takes a row of the history


@dataclass(frozen=True, kw_only=True)
class Config:
    """Frozen settings of the search and of rankings. ``Config()`` is the ``default`` preset; see ``preset`` for others.

    Args:
        population: orders in a generation; by default 1, or 5p without local search.
        selection: ``"scaled"``, which is linear in the score, or ``"proportional"`` to 1 / score.
        elitism: the best order replaces the worst.
        crossover_rate: each individual's chance to be crossed.
        mutation_rate: each individual's chance to mutate; without local search, each child's of a crossover.
        mutation: which positions swap: ``"anywhere"``, or ``"neighbors"``.
        swaps: how many pairs a mutation swaps.
        generations: the most after the first; by default by the size, or 1,000 without local search.
        max_evaluations: the most orders to score or improve.
        entropy_tolerance: stop when the population's entropy falls to this.
        fitness_tolerance: stop when the mean score moves less than this over the ``fitness_window``.
        fitness_window: in generations.
        rounds: of local search in a generation; by default by the size. With 0 there is none, as in the paper.
        temperature: where cooling starts; 0 for plain descent.
        candidates: the possible parents that a node weighs at once; by default 16 to 64.
        effort: multiplies the default number of generations.
        searches: independent searches, of which the best is kept.
        batch_bytes: the working memory of one batch of nodes, orders or replicates; by default by the device.
        inner_steps: the most steps of the paper's proximal gradient.
        inner_tolerance: it stops at a step of this norm.
        accelerated: it uses momentum, and stops on the optimality conditions.
        transform: ``"none"``, ``"standardize"`` or ``"normal_scores"``.
        threshold: drop edges of smaller absolute weight.
        knockout_effects: favour the edges from a target to the variables that followed it.
        perturbation_weight: count the differences between ``targets`` so many times.
        method: of ranking edges, as in ``rank_edges``.
        replicates: the resamples of ``bootstrap`` and ``stacked``.
        favor_hubs: rank the edges of a source with many strong ones higher.
        sparse_share: of the sparse fits in a ``stacked`` score; by default chosen on held-out rows.
        ordered: ``stacked`` may search for an order of the regulators.

    >>> Config(effort=2).effort
    2.0
    """

    # The genetic algorithm.
    population: int | None = None
    selection: str = "scaled"
    elitism: bool = True
    crossover_rate: float = 0.0
    mutation_rate: float = 0.0
    mutation: str = "anywhere"
    swaps: int = 4
    # Its stopping rules.
    generations: int | None = None
    max_evaluations: int | None = None
    entropy_tolerance: float | None = None
    fitness_tolerance: float | None = 1e-4
    fitness_window: int = 5
    # Local search. With no rounds there is none, and the first population is random.
    rounds: int | None = None
    temperature: float = 0.04
    candidates: int | None = None
    effort: float = 1.0
    searches: int = 1
    # How much is computed at once. It changes results only by rounding.
    batch_bytes: int | None = None
    # The paper's Algorithm 1, which scores orders when there is no local search.
    inner_steps: int = 51
    inner_tolerance: float = 1e-3
    accelerated: bool = False
    # Before and after the search.
    transform: str = "none"
    threshold: float = 0.0
    knockout_effects: bool = False
    perturbation_weight: float | None = None
    # Rankings.
    method: str = "posterior"
    replicates: int = 100
    favor_hubs: bool = False
    sparse_share: float | None = None
    ordered: bool = True

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _checked(field, getattr(self, field.name)))
        if self.rounds == 1:
            raise ValueError("the setting rounds must be 0, or 2 or more: a generation's last round only scores")

    @staticmethod
    def preset(name: str, **changes: Any) -> "Config":
        """The preset ``default``, ``paper``, ``thorough`` or ``genes``, with any settings changed.

        ``paper`` has the paper's two algorithms and settings, ``thorough`` breeds four orders at five times the effort,
        and ``genes`` ranks edges by the method ``stacked``.

        >>> Config.preset("paper", population=50).population
        50
        """
        if not isinstance(name, str) or name not in PRESETS:
            raise ValueError(f"unknown preset {name!r}{suggestion(name, PRESETS)}: choose {listing(list(PRESETS))}")
        return PRESETS[name].replace(**changes)

    def replace(self, **changes: Any) -> "Config":
        """A copy with some settings changed.

        >>> Config().replace(searches=4).searches
        4
        """
        known = [field.name for field in dataclasses.fields(self)]
        for name in changes:
            if name not in known:
                raise ValueError(f"unknown setting {name!r}{suggestion(name, known)}: help(Config) lists the settings")
        return dataclasses.replace(self, **changes)


def config_of(config: Config | str | None) -> Config:
    """A config from itself, from a preset's name, or the default."""
    return config if isinstance(config, Config) else Config.preset("default" if config is None else config)


def _checked(field: "dataclasses.Field[Any]", value: Any) -> Any:
    """The value as a plain Python one, so that equal settings hash and serialise alike."""
    name, kinds = field.name, typing.get_args(field.type) or (typing.cast(type, field.type),)
    optional = type(None) in kinds
    if optional and (value is None or (isinstance(value, str) and value == "none")):  # TOML has no null
        return None
    number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if str in kinds:
        valid, wanted = value in _CHOICES[name], f"one of {listing(_CHOICES[name])}"
    elif bool in kinds:
        valid, wanted = isinstance(value, bool), "true or false"
    elif int in kinds:
        least = 0 if name in _MAY_BE_ZERO else 1
        most = _MOST.get(name, 10**9)
        valid = number and isinstance(value, Integral) and least <= int(value) <= most
        wanted = f"a whole number from {least} to {most:,}"
    elif name in _RATES:
        valid, wanted = number and 0 <= value <= 1, "a number from 0 to 1"
    else:
        valid, wanted = number and value >= 0, "a number, 0 or more"
    if not valid:
        unset = '; "none" unsets it' if optional else ""
        raise ValueError(f"the setting {name} must be {wanted}, not {value!r}{unset}")
    return kinds[0](value)


PRESETS = {
    "default": Config(),
    "paper": Config(
        rounds=0,
        selection="proportional",
        elitism=False,
        crossover_rate=0.25,
        mutation_rate=0.5,
        mutation="neighbors",
        swaps=1,
        max_evaluations=10_000,
        entropy_tolerance=1e-6,
        method="path",
    ),
    "thorough": Config(population=4, crossover_rate=0.5, mutation_rate=0.5, fitness_tolerance=None, effort=5.0),
    "genes": Config(transform="normal_scores", knockout_effects=True, method="stacked", replicates=36, favor_hubs=True),
}
