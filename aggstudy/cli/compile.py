"""The command ``aggstudy compile``."""


def compile() -> None:
    raise NotImplementedError
