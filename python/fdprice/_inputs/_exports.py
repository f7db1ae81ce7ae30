"""Names each public class after the package that exports it."""

_PUBLIC_SUBPACKAGES = frozenset({"analysis", "analytic", "protocol", "reproduce", "transforms"})


def set_public_module[T: type](cls: T) -> T:
    """Sets `cls.__module__`, which a pickle stores, so that the defining module is free to move.

    Leaves a class that is defined outside fdprice unchanged.
    """
    match cls.__module__.split("."):
        case ["fdprice", subpackage, *_] if subpackage in _PUBLIC_SUBPACKAGES:
            cls.__module__ = f"fdprice.{subpackage}"
        case ["fdprice", *_]:
            cls.__module__ = "fdprice"
    return cls
