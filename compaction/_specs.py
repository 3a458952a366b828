"""From a string such as `brb:k=5` to a policy.

Specs are stored with data, so a spec only ever selects among installed policies: it names no file
or module to load.
"""

import contextlib
from collections.abc import Callable

from compaction import policies
from compaction._policy import BUILT_IN_NAMES, Policy, PolicyError, option_names

_ENTRY_POINT_GROUP = "compaction.policies"

_BUILT_IN = {BUILT_IN_NAMES[kind]: kind for kind in policies.ALL}


def policy(spec: str, *, among: dict[str, type[Policy]] | None = None) -> Policy:
    """Build a built-in or installed policy from `name` or `name:option=value,option=value`.

    `among` replaces those choices with the caller's own classes, by name.

    Raises TypeError if `spec` is not a str, ValueError for an unknown name or a bad option, and
    PolicyError if an installed policy cannot be loaded or built.

    >>> import compaction
    >>> compaction.policy("brb:k=5")
    <policy brb:k=5>
    """
    if not isinstance(spec, str):
        raise TypeError(f"a policy spec is a string such as 'brb:k=5', not {type(spec).__name__}")
    name, _, options = spec.partition(":")
    name = name.strip()
    kind = (_BUILT_IN if among is None else among).get(name) or _installed_class(name)
    arguments = _parse_options(name, options, option_names(kind))
    try:
        built = kind(**arguments)
    except ValueError as error:
        raise ValueError(f"policy {spec}: {error}") from error
    except Exception as error:
        raise PolicyError(f"policy {spec} raised {type(error).__name__}: {error}") from error
    if among is None:
        object.__setattr__(built, "_installed_as", name)  # The class may be a frozen dataclass.
    return built


def policy_names() -> list[str]:
    """Every name that `policy` accepts: the built-ins, then those of installed packages."""
    return [*_BUILT_IN, *sorted(_entry_points().keys() - _BUILT_IN.keys())]


def _entry_points() -> dict[str, Callable[[], object]]:
    from importlib.metadata import entry_points

    return {point.name: point.load for point in entry_points(group=_ENTRY_POINT_GROUP)}


def _installed_class(name: str) -> type[Policy]:
    load = _entry_points().get(name)
    if load is None:
        raise ValueError(f"unknown policy {name!r}; choose from {', '.join(policy_names())}")
    try:
        kind = load()
    except Exception as error:
        raise PolicyError(f"policy {name} is installed but failed to load: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise PolicyError(f"policy {name} is installed but is not a subclass of compaction.Policy")
    return kind


def _parse_options(name: str, text: str, known: tuple[str, ...]) -> dict[str, object]:
    options: dict[str, object] = {}
    for item in filter(str.strip, text.split(",")):
        option, equals, value = map(str.strip, item.partition("="))
        if option not in known or not equals:
            choices = ", ".join(f"{each}=VALUE" for each in known) or "no options"
            raise ValueError(f"unknown option {item.strip()!r}: policy {name} takes {choices}")
        if option in options:
            raise ValueError(f"policy {name} was given option {option} twice")
        options[option] = _parse_value(value)
    return options


def _parse_value(text: str) -> object:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
