"""A formula's coding as plain parts. Its Python must pass the safe reader."""

import sys
from collections.abc import Mapping
from typing import Any

from ..inputs.formulas.safe_expression import require_inert


def require_safe(tag: str, fields: Mapping[str, Any]) -> None:
    """Check all the text in a record that a prediction or a refit would evaluate."""
    if fields.get("formula") is not None:
        from formulaic.parser import DefaultFormulaParser

        for token in DefaultFormulaParser().get_tokens(_text(fields["formula"])):
            if token.kind is not None and token.kind.value == "python":
                require_inert(token.token)
    for code in fields["trend"] if tag == "effect_term" else ():
        require_inert(_text(code))
    if "code" in fields:
        require_inert(_text(fields["code"]), fields["sources"].names)
    for spec in filter(is_spec, fields.values()):
        for factor in (factor for term in spec.formula for factor in term.factors):
            if factor.eval_method.value == "python":
                require_inert(factor.expr, fields["sources"].names)


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError("a formula is not text")
    return value


def is_spec(value: object) -> bool:
    """Whether it is a ModelSpec. A fit from arrays never imports formulaic."""
    module = sys.modules.get("formulaic")
    return module is not None and isinstance(value, module.ModelSpec)


def parts_of(spec: Any) -> dict[str, Any]:
    """The terms with their columns, and the levels and centres of the fitted rows."""
    terms = [
        {
            "factors": [(f.expr, f.eval_method.value) for f in term.factors],
            "codings": [
                (each.scale, [(f.factor.expr, f.reduced) for f in each.factors])
                for each in scoped
            ],
            "columns": list(columns),
        }
        for term, scoped, columns in spec.structure
    ]
    levels = {
        factor: state.get("categories")
        for factor, (_, state) in spec.encoder_state.items()
    }
    return {"terms": terms, "levels": levels, "transforms": spec.transform_state}


def build(terms: list[Any], levels: dict[str, Any], transforms: dict[str, Any]) -> Any:
    """The ModelSpec of those parts. Nothing is evaluated."""
    from formulaic import ModelSpec
    from formulaic.formula import SimpleFormula
    from formulaic.parser.types import Factor
    from formulaic.transforms.contrasts import ContrastsState, TreatmentContrasts

    structure = [_structure(**term) for term in terms]
    encoders: dict[str, Any] = {}
    for factor, known in levels.items():
        encoders[factor] = Factor.Kind.NUMERICAL, {}
        if known is not None:
            # Only the levels count: the contrasts are read from the term at each use.
            contrasts = ContrastsState(TreatmentContrasts(), list(known))
            state = {"categories": known, "contrasts": contrasts}
            encoders[factor] = Factor.Kind.CATEGORICAL, state
    options: dict[str, Any] = {"na_action": "ignore", "output": "pandas"}
    return ModelSpec(
        formula=SimpleFormula([row.term for row in structure], _ordering="none"),
        materializer="pandas",
        structure=structure,
        transform_state=transforms,
        encoder_state=encoders,
        **options,
    )


def _structure(factors: list[Any], codings: list[Any], columns: list[str]) -> Any:
    from formulaic.materializers.base import EncodedTermStructure
    from formulaic.materializers.types import EvaluatedFactor, ScopedFactor, ScopedTerm
    from formulaic.parser.types import Factor, Term

    known = {code: Factor(_text(code), eval_method=how) for code, how in factors}
    unknown: Any = None  # the values of a factor, which each use computes
    scoped = [
        ScopedTerm(
            [
                ScopedFactor(EvaluatedFactor(known[code], unknown, set()), is_reduced)
                for code, is_reduced in members
            ],
            scale,
        )
        for scale, members in codings
    ]
    return EncodedTermStructure(Term(known.values()), scoped, columns)
