def falsify() -> None:
    raise NotImplementedError
