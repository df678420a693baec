"""From the features and the config's `terms` to the terms of the model."""

from dataclasses import replace

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_fit.agreement import kept_terms
from dsad_fit.pace import Pace
from dsad_fit.participant import Participant
from dsad_fit.scaling import require_rows
from dsad_fit.terms.search import TermSearch
from dsad_fit.terms.spreads import pooled_spreads
from dsad_fit.terms.usual_values import usual_values
from dsad_model.terms.candidates import Catalogue
from dsad_model.terms.design import Design
from dsad_model.terms.factors import named_terms, term_name
from dsad_model.terms.schema import Expansion
from dsad_protocol.collective import Sum
from dsad_protocol.merging import add
from dsad_solver.rows import thinned_places

_SAMPLE_ROWS = 40_000  # of the network, and half of it on one device: neighbouring readings say much the same
_PASSES, _PRICE = 3, 5.0

USABLE = Sum[tuple[int, dict[str, int]], int]("usable rows", lambda a, b: (a[0] + b[0], add(a[1], b[1])))


async def choose_terms(device: Participant, design: Design, pace: Pace) -> Expansion:
    config, schema = device.config, design.signals.schema
    assert schema.expansion is not None
    device.progress.stage = "choosing terms"
    pace = replace(
        pace, rows=await USABLE((len(design.y), design.dropped), lambda total: require_rows(*total))
    )
    names = [config.target] * bool(config.horizon) + [
        name for name in schema.features if name not in schema.levels
    ]
    spreads = await pooled_spreads(
        {name: design.signals.measured(name)[design.rows] for name in names} | {config.target: design.y}
    )
    ahead = schema.expansion.ahead
    expansion = replace(
        schema.expansion,
        spreads={name: each.quantiles for name, each in spreads.items()},
        held={name: each.bulk for name, each in spreads.items() if name in ahead and each.bulk},
        gaps=await usual_values(design, spreads) if config.fills_gaps else None,
    )
    design = design.under(schema := replace(schema, expansion=expansion))
    catalogue = Catalogue.of(schema, pace.duration)
    members, is_auto = list(device.view.links), config.is_auto
    terms = catalogue.spelled_out(config.wishes, members, is_auto)
    if len(terms) > MAX_FEATURES:
        raise InputError(f"the terms give more than the limit of {MAX_FEATURES:,} coefficients")
    if is_auto:
        plain = {term_name(term, False): term for term in catalogue.first_terms()}
        terms = list(dict.fromkeys([*terms, *(plain[name] for name in kept_terms(plain, config.keep))]))
        some = design.take(
            thinned_places(
                len(design.y), min(_SAMPLE_ROWS / pace.rows, _SAMPLE_ROWS / 2 / max(len(design.y), 1))
            )
        )
        found = await TermSearch(
            some, catalogue, config.target, pace, config.tau, device.policy.min_new_rows
        ).run(terms, _PASSES, _PRICE)
        terms = list(dict.fromkeys([*terms, *found.terms]))
    if not (terms := terms or (catalogue.first_terms() or catalogue.further_terms([]))[:1]):
        raise InputError(
            "no column can be a feature, and no term helps. Name some with --features or --terms"
        )
    return replace(expansion, terms=named_terms(terms, pace.step is not None), scale=None)
