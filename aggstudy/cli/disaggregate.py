"""The command ``aggstudy disaggregate``."""


def disaggregate() -> None:
    raise NotImplementedError
