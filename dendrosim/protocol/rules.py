"""A protocol's rewiring rule."""

from dendrosim.learning.rule_fingerprint import rule_fingerprint
from dendrosim.learning.rules import DeepST, GuidedRegrowth, Rewiring, checked_rule
from dendrosim.protocol.schema import DeepSTKeys, PlasticityKeys
from dendrosim.support import checks
from dendrosim.support.classes import subclasses
from dendrosim.support.errors import DendrosimError, suggest

BUILT_IN_RULES = {"deepst": DeepST, "guided_regrowth": GuidedRegrowth}


def _folded(name: str) -> str:
    return name.replace("_", "").lower()


def _class_named(name: str) -> type[Rewiring]:
    """A redefinition, as in a notebook, replaces the old class, but no class replaces ours."""
    # Unpickling a notebook's class leaves an empty namesake behind, which must not be chosen.
    users = sorted(subclasses(Rewiring), key=lambda kind: any(n[:2] != "__" for n in vars(kind)))
    known = {k.__name__: k for k in users if k not in BUILT_IN_RULES.values()} | BUILT_IN_RULES
    by_folded = {_folded(key): kind for key, kind in known.items()} | {"guided": GuidedRegrowth}
    if _folded(name) not in by_folded:
        raise DendrosimError(
            f"Unknown rule {name!r}. {suggest(name, known)} A Rewiring class of your own must be "
            "imported first, or its file named in cell.mechanism_files."
        )
    return by_folded[_folded(name)]


def rule_of(keys: PlasticityKeys) -> Rewiring | None:
    if keys.rule is False or str(keys.rule).lower() == "none":
        return None
    kind = DeepST if keys.rule is True else _class_named(keys.rule)
    if kind is DeepST and not keys.deepst:
        return None
    shared = keys.deepst if isinstance(keys.deepst, DeepSTKeys) else DeepSTKeys()
    parameters = shared.model_dump(exclude_defaults=True)
    if parameters and not issubclass(kind, DeepST):
        raise DendrosimError(
            f"deepst would have no effect on {kind.__name__}. Give its values under 'parameters'."
        )
    if kind in BUILT_IN_RULES.values():
        for name in keys.parameters:
            checks.choice(f"parameter of {kind.__name__}", name, vars(kind()))
    try:
        return checked_rule(kind(**parameters | keys.parameters))
    except TypeError as error:
        raise DendrosimError(f"The rule {kind.__name__} refuses its parameters: {error}") from None


def rule_name(rule: Rewiring | None) -> str:
    own: dict[type, str] = {kind: name for name, kind in BUILT_IN_RULES.items()}
    return "off" if rule is None else own.get(type(rule), type(rule).__name__)


def rule_identity(rule: Rewiring | None, keys: PlasticityKeys) -> object:
    """The rule's part of a model's key."""
    if rule is None:
        return False
    if type(rule) not in BUILT_IN_RULES.values():
        shared = keys.deepst.model_dump() if isinstance(keys.deepst, DeepSTKeys) else None
        changed = None if shared == DeepSTKeys().model_dump() else shared
        return [rule_name(rule), rule_fingerprint(rule), changed, keys.parameters]
    values = {name: float(value) for name, value in vars(rule).items()}
    return values if type(rule) is DeepST else [rule_name(rule), values]
