"""Heavy libraries are extras, imported only by the features that need them."""

from importlib.util import find_spec

from headcount.protocols.errors import InputError

_EXTRAS = {
    "numba": "fast",
    "matplotlib": "experiments",
    "scipy": "experiments",
    "distributed": "cluster",
    "coredis": "broker",
}


def is_installed(library: str) -> bool:
    try:
        return find_spec(library) is not None
    except (ImportError, ValueError):
        return False


def require(library: str, feature: str) -> None:
    if not is_installed(library):
        raise InputError(
            f"{feature} needs {library}, which is in the extra headcount[{_EXTRAS[library]}]. "
            f"In headcount's source folder, run: pip install '.[{_EXTRAS[library]}]'"
        )
