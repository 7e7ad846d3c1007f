"""What exp of an effect means under each link."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gmrf.hier._model import Model

_RATIOS = {"logit": "odds ratio", "cloglog": "hazard ratio"}
_COUNT_PART = "count part's "  # where that is not the same as the whole response's


def ratio_name(model: "Model") -> str:
    """Of exp of a difference on the link scale."""
    link, family = model._likelihood.link, model._likelihood
    if link != "log" and link not in _RATIOS:
        raise ValueError(
            f"Under the {link} link, exp of an effect is no ratio of rates, odds or hazards. For "
            "effects on the link scale, use summary(). For a ratio of means, use "
            "contrast(first, second, ratio=True) with two tables."
        )
    if link != "log":
        return _RATIOS[link]
    return family.ratio or _COUNT_PART * (family.zeros == "hurdle") + "rate ratio"


def check_relative_risk(model: "Model", of_term: bool) -> str:
    """The name of exp of a term, or of the predictor less its offset, if that has a meaning."""
    link, family = model._likelihood.link, model._likelihood
    if link == "log":
        # Extra zeros scale every mean alike, so they cancel from a term's ratio. A hurdle does not.
        partial = family.zeros == "hurdle" if of_term else family.zeros is not None
        return family.ratio or _COUNT_PART * partial + "relative risk"
    if link == "cloglog" or (link == "logit" and of_term):
        return _RATIOS[link]
    others = ", and term= or ratios() for odds ratios" * (link == "logit")
    raise ValueError(
        f"A relative risk needs a log link, and this model's is {link}. Use predict_summary() or "
        f'kind="mean" for the expected response{others}.'
    )
