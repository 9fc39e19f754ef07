"""Migrating results that were saved in format 2 to today's form. Format 1 is first made format 2, in `files`.

Format 2 kept a key's covariance in up to four dense arrays. It kept a survey as finished tables, with a key's result
for the sexes together and for each sex.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from fishlik.population._estimate import (
    Errors,
    Estimate,
    block_diagonal,
    dense,
    diagonal,
    errors_from_se,
    errors_state,
    roots_of,
)
from fishlik.population._record import Estimates
from fishlik.population._saving import restore_record

_SURVEY_TABLES = ("proportions", "catch_at_age", "catch_at_length", "weight_at_age")


def up_to_date(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a key's or a survey's result, in today's format."""
    if "estimates" in state:
        return state
    return _survey(state) if "pooled" in state else _key(state)


def _key(state: dict[str, Any]) -> dict[str, Any]:
    arrays = state["arrays"]
    return {name: value for name, value in state.items() if name != "arrays"} | {
        "estimates": {part.name: arrays.get(part.name) for part in fields(Estimates)},
        "errors": errors_state(_errors(arrays)),
        "likelihood": {
            name.removeprefix("counts."): array for name, array in arrays.items() if name.startswith("counts.")
        },
        "own_ledger": [],
        "describes": "sample",
        "population": None,
        "is_total": False,
        "saved_totals": {},
    }


def _errors(arrays: dict[str, np.ndarray]) -> Errors:
    errors = {}
    if "within" in arrays:  # [year, age, age]: the covariance within each year
        errors["within years"] = block_diagonal(roots_of(arrays["within"]))
    if "shared" in arrays:  # [year, age, source]
        errors["across years"] = dense(arrays["shared"])
    if "bin_share" in arrays:  # a pooled key: each year's share in each bin, and the covariance of each bin's ages
        parts = np.einsum("yb,bas->yabs", np.nan_to_num(arrays["bin_share"]), roots_of(arrays["bin_covariance"]))
        errors["aged fish"] = dense(parts.reshape(*parts.shape[:2], -1))
    return errors


def _survey(state: dict[str, Any]) -> dict[str, Any]:
    """Its tables keep their numbers. The covariances that it did not save are taken to be a multinomial's, or zero."""
    tables = state["tables"]
    sexes = list(tables["catch_at_age"].sex.unique())
    years = len(state["data"]["years"])
    has_hauls = state["data"]["survey"]["hauls"] is not None
    describes = "population" if has_hauls else "lengths"
    totals = {"all": state["pooled"], **state["by_sex"]}
    totals = {name: _key(total) | {"is_total": True, "describes": describes} for name, total in totals.items()}

    def array(table: str, column: str) -> np.ndarray:
        return tables[table][column].to_numpy().reshape(years * len(sexes), -1)

    def part(value: np.ndarray, se: np.ndarray) -> dict[str, Any]:
        estimate = Estimate(value, {"saved": diagonal(np.nan_to_num(se))}).unknown_where(np.isnan(se))
        return {"value": value, "errors": errors_state(estimate.errors)}

    def by_cell(of_each_sex: list[np.ndarray]) -> np.ndarray:
        return np.stack(of_each_sex, axis=1).reshape(years * len(sexes), *of_each_sex[0].shape[1:])

    of_sexes = [restore_record(totals.get(sex, totals["all"])) for sex in sexes]
    mean_length = by_cell([record.population.mean_length.value for record in of_sexes])
    no_se = np.full(mean_length.shape, np.nan)
    population = {
        "numbers": part(array("catch_at_age", "count"), array("catch_at_age", "se")),
        "lengths": part(array("catch_at_length", "count"), array("catch_at_length", "se")),
        "mean_length": part(mean_length, no_se),
    }
    if "weight_at_age" in tables:
        population["mean_weight"] = part(array("weight_at_age", "weight"), no_se)
    proportions = array("proportions", "proportion")
    se = array("proportions", "se")
    return {name: state[name] for name in ("method", "settings", "warnings", "data")} | {
        "converged": True,
        "tables": {name: table for name, table in tables.items() if name not in _SURVEY_TABLES},
        "statistics": {},
        "estimates": {
            "proportions": proportions,
            "se": se,
            "lower": array("proportions", "lower"),
            "upper": array("proportions", "upper"),
            "catch": array("catch_at_age", "count"),
            "key": state["pooled"]["arrays"]["key"],
            "given_length": by_cell([record.estimates.given_length for record in of_sexes]),
        },
        "errors": errors_state(errors_from_se(proportions.reshape(years, -1), se.reshape(years, -1))),
        "likelihood": {},
        "own_ledger": state["ledger"][len(state["data"]["ledger"]) :],
        "describes": describes,
        "population": population,
        "is_total": False,
        "saved_totals": totals,
    }
