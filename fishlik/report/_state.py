"""Results as plain dicts, arrays and tables, and back. Each name here is part of the saved format."""

from typing import Any

from fishlik.data._age_length import AgeLengthData, Design
from fishlik.data._bins import Binning
from fishlik.keys._compare import Comparison
from fishlik.keys._groups import GroupedResult
from fishlik.keys._result import KeyResult
from fishlik.mortality._result import MortalityResult

State = dict[str, Any]


def data_state(data: AgeLengthData) -> State:
    labels = {"years": data.years, "ages": data.ages, "edges": data.edges, "design": data._design.settings()}
    return labels | {
        "notes": data.notes,
        "warnings": data.warnings,
        "aged": data._aged_rows,
        "lengths": data._length_rows,
    }


def restore_data(state: State) -> AgeLengthData:
    design = state["design"]
    binning = Binning(design["bin_width"], design["bin_origin"], design["bin_edges"] and tuple(design["bin_edges"]))
    return AgeLengthData(
        years=state["years"],
        ages=state["ages"],
        edges=state["edges"],
        notes=tuple(state["notes"]),
        warnings=tuple(state["warnings"]),
        _design=Design(
            binning,
            design["plus_group"],
            design["lengths_include_aged"],
            design["screen_outliers"],
            tuple(design["by"]),
            design["haul"],
        ),
        _aged_rows=state["aged"],
        _length_rows=state["lengths"],
    )


def key_state(result: KeyResult) -> State:
    public = {name: getattr(result, name) for name in ("method", "converged", "settings", "warnings", "tables")}
    return public | {"statistics": result._statistics, "arrays": result._arrays, "data": data_state(result.data)}


def restore_key(state: State) -> KeyResult:
    return KeyResult(
        method=state["method"],
        data=restore_data(state["data"]),
        converged=state["converged"],
        settings=state["settings"],
        warnings=tuple(state["warnings"]),
        tables=state["tables"],
        _statistics=state["statistics"],
        _arrays=state["arrays"],
    )


def groups_state(result: GroupedResult) -> State:
    fits = [[labels, key_state(fit)] for labels, fit in result.fits.items()]
    return {"fits": fits, "status": result.status, "warnings": result.warnings}


def restore_groups(state: State) -> GroupedResult:
    fits = {tuple(labels): restore_key(fit) for labels, fit in state["fits"]}
    return GroupedResult(fits, state["status"], tuple(state["warnings"]))


def mortality_state(result: MortalityResult) -> State:
    return {name: getattr(result, name) for name in ("table", "settings", "notes", "warnings")} | {
        "observed": result._observed
    }


def restore_mortality(state: State) -> MortalityResult:
    return MortalityResult(
        state["table"], state["settings"], tuple(state["notes"]), tuple(state["warnings"]), state["observed"]
    )


def comparison_state(result: Comparison) -> State:
    return {"scores": result.scores, "warnings": result.warnings}


def restore_comparison(state: State) -> Comparison:
    return Comparison(state["scores"], tuple(state["warnings"]))


RESTORERS: dict[str, Any] = {
    "ages": restore_key,
    "groups": restore_groups,
    "mortality": restore_mortality,
    "comparison": restore_comparison,
    "tables": dict,
}
