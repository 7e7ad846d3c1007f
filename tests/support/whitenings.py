"""Makes the default sampler whiten small models as it would large crossed or grouped ones."""

from gmrf.hier.samplers import whitening
from gmrf.hier.samplers.whitening import _crossed, _separable


def force_crossed(monkeypatch, keeps_defect=True, few=0):
    """Each term of over `few` coordinates is a part."""
    force_whitening(monkeypatch, _crossed.CrossedWhitening, keeps_defect)
    monkeypatch.setattr(_crossed, "_FEW_COORDINATES", few)
    monkeypatch.setattr(_crossed, "_MANY_COORDINATES", 1)
    monkeypatch.setattr(_crossed, "_NESTED", float("inf"))


def force_separable(monkeypatch, keeps_defect=True):
    force_whitening(monkeypatch, _separable.SeparableWhitening, keeps_defect)
    monkeypatch.setattr(_separable, "MANY_COORDINATES", 0)


def force_whitening(monkeypatch, kind, keeps_defect):
    monkeypatch.setattr(whitening, "INEXACT_WHITENINGS", [kind])
    monkeypatch.setattr(whitening.WhiteningPlans, "beats_exact", lambda plans, work: True)
    monkeypatch.setattr(kind, "exact", not keeps_defect)
