"""The findings of cell states."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arguments.set_names import readable
from .._compare.distinct_levels import OF_MARKERS
from .._compare.evaluate import LESS_TOGETHER, MORE_TOGETHER
from .._compare.network_test import LOOSER, TIGHTER
from .._messages import listed
from .._states.labels import CELL_TYPE, GENE_SET, GENES, TECHNICAL_STATE
from .._stats.tails import SIGNIFICANCE
from .._store.records import Scan
from .finding import OTHER_TYPE, STATE, WIRING, Call, Finding, gene_list, genes_in
from .of_levels import LevelChange
from .phrases import against, interval, times

ALL_STATES = "all states"
State = dict[str, Any]  # a row of the table of states, with what it compares as `against`


def state_findings(scan: Scan, levels: list[LevelChange], wirings: list[Finding]) -> Iterator[Finding]:
    """A state that only repeats a change of level or of wiring is left to that."""
    fdr, places, own_sets = scan.params["fdr"], defaultdict(list), defaultdict(set)
    for state in scan.states.sort_values("pval", kind="stable").to_dict("records"):
        places[state["split"], state["group"]].append(state | {"against": against(scan.params, state)})
    for row in scan.own_states.to_dict("records"):
        own_sets[row["split"], row["group"], row["state"]].add(row["gene_set"])
    accounted_for = scan.table[(scan.table["pval_adj"] <= fdr) & (scan.table["state"] != "")].to_dict("records")
    for place, states in places.items():
        if states[0]["all_alike"]:
            yield _all_alike(states)
        of_levels = [one for one in levels if one.finding.place == place]
        rewired = [one for one in wirings if one.place == place]
        for number in dict.fromkeys(state["event"] for state in states if state["pval"] <= SIGNIFICANCE):
            event = [state for state in states if state["event"] == number]
            names = [state["state"] for state in event]
            rows = [row for row in accounted_for if (row["split"], row["group"]) == place and row["state"] in names]
            finding = _of_event(event, rows, of_levels, fdr)
            own = own_sets[*place, finding.name]
            of_sets = own | {state["gene_set"] for state in event if state["state"] == finding.name}
            if any(own.intersection(one.sets) or _follows(finding, one, of_sets) for one in rewired):
                continue
            if cause := next((one.finding for one in of_levels if _explains(one, finding, own)), None):
                cause.calls += finding.calls
            else:
                yield finding


def _of_event(event: list[State], rows: list[dict[str, Any]], levels: list[LevelChange], fdr: float) -> Finding:
    """Its states changed in the same cells, and account for the coupling of the scan's `rows`."""
    state = _naming(event, fdr, bool(rows))
    is_diluted = _is_diluted(state)
    if is_diluted and state["label_kind"] == CELL_TYPE and not any(_brings(one, state) for one in levels):
        state |= {"label_kind": GENES}  # no type's other markers moved with these, so the condition moved them
    finding = _of_mean(state) if is_diluted else _of_spread(state, fdr)
    foreign = [one for one in levels if one.basis == OF_MARKERS and finding.rests_on(one.finding.genes)]
    if foreign and not finding.is_check:
        finding.is_check = True
        finding.remarks += [f"Those can come with the {foreign[0].finding.name}.", OTHER_TYPE]
    if finding.is_check:  # a warning is worth more than a discovery, so it needs only to explain one
        finding.calls += [Call(WIRING, row["pval"], row["pval_adj"]) for row in rows]
    if others := [one["state"] for one in event if one is not state]:
        finding.details.append(f"The same cells differ in {listed(others, 2, '; ')}.")
    finding.sets = [row["gene_set"] for row in rows]
    if rows:
        finding.details.append(f"It accounts for the changed coupling of {listed(list(map(readable, finding.sets)))}.")
    return finding


def _brings(level: LevelChange, state: State) -> bool:
    """Whether another type's RNA holds the state's genes. Related types share markers, so the names may differ."""
    shares_genes = bool(level.finding.genes.intersection(genes_in(state["top_genes"])))
    is_alike = shares_genes and level.change * state["mean_change"] > 0
    return level.basis == OF_MARKERS and (level.finding.name == state["label"] or is_alike)


def _naming(event: list[State], fdr: float, explains_a_call: bool) -> State:
    """Its states are by rising p-value. Another type's markers name it if any do, since they explain the rest.

    A gene set is a better name than some genes, but does not replace a technical class.
    """
    passing = [state for state in event if state["pval_adj"] <= fdr]
    markers = [state for state in (event if explains_a_call else passing) if state["label_kind"] == CELL_TYPE]
    sets = [state for state in passing if state["label_kind"] == GENE_SET and event[0]["label_kind"] == GENES]
    return [*markers, *sets, *event][0]


def _is_diluted(state: State) -> bool:
    """Spread is relative to a donor's mean. So it falls where the mean rises, although the cells differ as before."""
    ratio = state["expression_ratio"]
    nearest = state["spread_high"] if ratio > 1 else state["spread_low"]
    is_of_other_type = state["label_kind"] == CELL_TYPE and state["pval_mean"] <= SIGNIFICANCE
    return _is_opposite(state) and bool(is_of_other_type or (nearest * ratio - 1) * (ratio - 1) >= 0)


def _is_opposite(state: State) -> bool:
    return bool((state["spread_ratio"] - 1) * (state["expression_ratio"] - 1) < 0)


def _explains(level: LevelChange, state: Finding, own_sets: set[str]) -> bool:
    is_its_own = level.can_change_coupling and bool(own_sets.intersection(level.sets))
    if state.direction in ("higher", "lower"):
        return state.direction == level.finding.direction and (is_its_own or state.rests_on(level.finding.genes))
    return is_its_own and not state.is_check


def _follows(state: Finding, wiring: Finding, sets: set[str]) -> bool:
    """A state that a set's genes make up narrows when they come apart. `sets` are those that it is known by."""
    directions = {"narrower": (LOOSER, LESS_TOGETHER), "wider": (TIGHTER, MORE_TOGETHER)}.get(state.direction, ())
    is_of_its_genes = state.rests_on(wiring.genes) or bool(sets.intersection(wiring.sets))
    return not state.is_check and wiring.direction in directions and is_of_its_genes


def _of_spread(state: State, fdr: float) -> Finding:
    is_wider = state["spread_ratio"] > 1
    claim = f"cells vary {'more' if is_wider else 'less'}"
    if _is_opposite(state):
        claim += ", relative to their mean,"
    claim += f" in a state of {_subject(state)} {state['against']}"
    spread = interval(state["spread_low"], state["spread_high"])
    size = f"{times(state['spread_ratio'])} times as wide a spread (95% interval {spread})"
    finding = _finding(state, "wider" if is_wider else "narrower", state["pval"], claim, size)
    if state["pval_mean_adj"] <= fdr:
        finding.details.append(f"The state's mean is {'higher' if state['mean_change'] > 0 else 'lower'}.")
    return finding


def _of_mean(state: State) -> Finding:
    direction = "higher" if state["mean_change"] > 0 else "lower"
    claim = f"the genes of a state of {_subject(state)} are {direction} {state['against']}"
    low, high = sorted(np.abs([state["mean_low"], state["mean_high"]]))
    size = f"a shift of {abs(state['mean_change']):.2f} standard deviations (95% interval {low:.2f} to {high:.2f})"
    return _finding(state, direction, state["pval_mean"], claim, size)


def _subject(state: State) -> str:
    genes = gene_list(genes_in(state["top_genes"])[:5])
    return genes if state["label_kind"] == GENES else f"{state['label']} ({genes})"


def _finding(state: State, direction: str, pval: float, claim: str, size: str) -> Finding:
    place, genes = (state["split"], state["group"]), genes_in(state["top_genes"])
    finding = Finding(STATE, *place, state["state"], direction, pval, claim, size, genes)
    finding.score = "mean" if direction in ("higher", "lower") else "spread"
    finding.subject = f"the {finding.score} of a state of {_subject(state)}"
    finding.calls = [Call(STATE, max(pval, state["pval"]), state["pval_adj"])]
    finding.is_check = state["label_kind"] in (TECHNICAL_STATE, CELL_TYPE)
    finding.remarks += [OTHER_TYPE] * (state["label_kind"] == CELL_TYPE)
    return finding


def _all_alike(states: list[State]) -> Finding:
    best = min(states, key=lambda state: state["pval"])
    direction = "narrower" if best["all_alike"] < 0 else "wider"
    size = f"typically {times(np.median([state['spread_ratio'] for state in states]))} times as wide"
    finding = _finding(best, direction, best["pval"], f"nearly all states are {direction} {best['against']}", size)
    finding.name, finding.top_genes, finding.is_check = ALL_STATES, [], True
    finding.remarks = ["Ambient RNA or a change of protocol can change all states alike, and all coupling too."]
    return finding
