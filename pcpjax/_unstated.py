"""The default of `model`, which a field file may overrule."""


class _Unstated(str):
    """Equal to "pcp", but told apart from a "pcp" that was asked for."""


UNSTATED_MODEL: str = _Unstated("pcp")
