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
    is_statement: bool  # and not a plain log-density
    effect: str | None  # the random effect whose density it is
    involves: tuple[str, ...]  # the random effects that it depends on


def roles_of_terms(fit: Estimates) -> dict[str, Role]:
    objective = fit._objective
    is_statement = {}

    def parts(params: Values, data: Tree) -> Values:
        """Each term's log-density, and what each statement is of."""
        found = {}
        for name, term in objective.statements(params, data).items():
            is_statement[name] = isinstance(term, Term)
            found[f"density {name}"] = term.logpdf() if isinstance(term, Term) else jnp.asarray(term)
            found[f"subject {name}"] = term.value if isinstance(term, Term) else jnp.zeros(())
        return found

    traced = TracedTerms(parts, fit.params, fit.data)
    leaves = sorted(fit.params)  # as JAX orders a dict
    of_data = range(len(leaves), len(leaves) + len(jax.tree.leaves(fit.data)))

    def effects_in(part: str) -> tuple[str, ...]:
        return tuple(effect for effect in objective.random if traced.involves([part], leaves.index(effect)))

    roles = {}
    for name in is_statement:
        subjects = effects_in(f"subject {name}")
        is_of_data = isinstance(fit.data, dict) and name in fit.data
        is_of_data &= any(traced.involves([f"subject {name}"], leaf) for leaf in of_data)
        effect = None
        if subjects and not is_of_data and name not in subjects:
            effect = subjects[0]
        elif name in objective.random:
            effect = name
        roles[name] = Role(is_statement[name], effect, effects_in(f"density {name}"))
    return roles
