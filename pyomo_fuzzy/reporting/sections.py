"""The order of a report: the decision first, then its reasons, and the plan's tables last."""

from __future__ import annotations

import datetime

from pyomo_fuzzy.reporting import choices, costs, optimum, plan, risks, rules, tradeoff, words
from pyomo_fuzzy.reporting.document import Document
from pyomo_fuzzy.reporting.findings import Findings
from pyomo_fuzzy.reporting.risks import can_fail, how_played

_NO_RISKS = (
    "Failure rates, and the effects of single estimates, have no meaning for a model with fuzzy "
    "variables. So they are left out."
)


def document_of(found: Findings) -> Document:
    if found.plan is None:
        sections = [plan.section(found), optimum.range_section(found)]
        return Document(found.title, [plan.headline(found)], "", sections, _basis(found))
    of_all = tradeoff.headline(found)
    outcome, weighed = of_all or costs.headline(found), [tradeoff.section(found)] if of_all else []
    if found.has_fuzzy_variables:
        first = [outcome, plan.headline(found)]
        sections = [*weighed, costs.section(found), plan.section(found)]
        return Document(found.title, first, _NO_RISKS, sections, _basis(found))
    headlines = [outcome, *(own.headline(found) for own in (risks, choices, plan))]
    sections = [
        *weighed,
        risks.section(found),
        costs.section(found),
        *[rules.section(found.plan)] * bool(found.plan.given.rules),
        optimum.effects_section(found),
        optimum.range_section(found),
        plan.section(found),
    ]
    is_quoted = can_fail(found) or found.is_replanned or found.is_history or found.others
    caution = how_played(found) if found.simulation is not None and is_quoted else ""
    return Document(found.title, list(filter(None, headlines)), caution, sections, _basis(found))


def _basis(found: Findings) -> str:
    text = f"Made by pyomo_fuzzy on {datetime.date.today().isoformat()}."
    if found.result is not None:
        text += f" Status: {found.result.status.replace('_', ' ')}, on {found.result.solver}."
    if (ranking := found.options.get("ranking")) is not None:
        text += f" Plans are ranked with {words.treatment(ranking, found.is_straight)}."
    return text
