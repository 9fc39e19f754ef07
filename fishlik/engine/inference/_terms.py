"""What each term of a likelihood is about: the data, or a random effect.

A term that is named after a random effect is that effect's density. But nothing makes a user name it so, and to take
an effect's density for an observation, or to overlook it, would give wrong simulations and residuals.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Tree
from fishlik.engine._objective import Term
from fishlik.engine._parameters import Values
from fishlik.engine._programs import TracedTerms
from fishlik.engine.inference._estimates import Estimates


class Role(NamedTuple):
    """What one term of the likelihood is about."""

    is_statement: bool  # and not a plain log-density
    effect: str | None  # the random effect whose density it is
    involves: tuple[str, ...]  # the random effects that it depends on
    reads_data: bool
    is_of_effects: bool  # the values that it is a statement of depend on the random effects
    is_normal: bool


def roles_of_terms(fit: Estimates) -> dict[str, Role]:
    """Find each term's role, by tracing which parameters and data it depends on."""
    objective = fit._objective
    is_statement = {}
    is_normal = {}

    def parts(params: Values, data: Tree) -> Values:
        """Each term's log-density, and what each statement is of."""
        found = {}
        for name, term in objective.statements(params, data).items():
            is_statement[name] = isinstance(term, Term)
            is_normal[name] = isinstance(term, Term) and term.is_normal()
            found[f"density {name}"] = term.logpdf() if isinstance(term, Term) else jnp.asarray(term)
            found[f"subject {name}"] = term.value if isinstance(term, Term) else jnp.zeros(())
        return found

    traced = TracedTerms(parts, fit.params, fit.data)
    leaves = sorted(fit.params)  # as JAX orders a dict
    of_data = range(len(leaves), len(leaves) + len(jax.tree.leaves(fit.data)))

    def effects_in(part: str) -> tuple[str, ...]:
        return tuple(effect for effect in objective.random if traced.involves([part], leaves.index(effect)))

    def reads_data(part: str) -> bool:
        return any(traced.involves([part], leaf) for leaf in of_data)

    roles = {}
    for name in is_statement:
        subjects = effects_in(f"subject {name}")
        is_named_after_data = isinstance(fit.data, dict) and name in fit.data
        states_its_data_entry = is_named_after_data and reads_data(f"subject {name}")
        # A statement of a random effect is its density, whatever its name, unless it is named after data that it
        # also states. Otherwise the name decides, as it does for a plain log-density, which has no subject.
        effect = None
        if subjects and not states_its_data_entry and name not in subjects:
            effect = subjects[0]
        elif name in objective.random:
            effect = name
        roles[name] = Role(
            is_statement=is_statement[name],
            effect=effect,
            involves=effects_in(f"density {name}"),
            reads_data=reads_data(f"density {name}"),
            is_of_effects=bool(subjects),
            is_normal=is_normal[name],
        )
    return roles
