"""Handing a named tuple of arrays to a kernel by its address.

numba passes a tuple by copying every number that describes every array in it. For the loop's
tuples that is hundreds of words at each call, which takes longer than a small model's arithmetic.
A lent tuple has the same fields, and reads each when it is used.
"""

from typing import Any

from .backend import cgutils, extending, ir, templates, types


class Lent(types.Type):
    """The address of a tuple of the type ``owner``."""

    def __init__(self, owner: Any) -> None:
        self.owner = owner
        super().__init__(f"Lent({owner})")


@extending.register_model(Lent)
class _LentModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lent: Lent) -> None:
        super().__init__(manager, lent, manager[lent.owner].get_value_type().as_pointer())


def as_passed(kind: Any) -> Any:
    """The type that a kernel gets: a named tuple is lent, unless it holds only numbers."""
    if not isinstance(kind, types.BaseNamedTuple):
        return kind
    return kind if all(isinstance(k, types.Number | types.Boolean) for k in kind) else Lent(kind)


def _uncounted(builder: Any, kind: Any, value: Any) -> Any:
    """A value whose arrays have no reference counts, which would not outlast the call."""
    if isinstance(kind, types.Array):
        return builder.insert_value(value, value.type.elements[0](None), 0)
    for k, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        own = _uncounted(builder, part, builder.extract_value(value, k))
        value = builder.insert_value(value, own, k)
    return value


@extending.intrinsic
def lend(typing: Any, value: Any) -> Any:
    """A tuple's address, for as long as the calling function runs. Pass it only to ``jit.call``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        own = _uncounted(builder, value, args[0]) if context.enable_nrt else args[0]
        return cgutils.alloca_once_value(builder, own)

    return Lent(value)(value), build


@extending.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = Lent

    def generic_resolve(self, lent: Lent, name: str) -> Any:
        fields = lent.owner.fields
        return as_passed(lent.owner[fields.index(name)]) if name in fields else None


def _read(builder: Any, address: Any, kind: Any) -> Any:
    """Number by number, each marked as constant, so that loops need not read it again."""
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(address)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = ir.Constant(kind, ir.Undefined)
    for k, part in enumerate(kind.elements):
        own = _read(builder, cgutils.gep_inbounds(builder, address, 0, k), part)
        value = builder.insert_value(value, own, k)
    return value


@extending.lower_getattr_generic(Lent)
def _field(context: Any, builder: Any, lent: Lent, address: Any, name: str) -> Any:
    place = lent.owner.fields.index(name)
    kind, address = lent.owner[place], cgutils.gep_inbounds(builder, address, 0, place)
    if isinstance(as_passed(kind), Lent):
        return address
    return _read(builder, address, context.get_value_type(kind))
