"""The option ``random``: what it needs, and whether the groups can tell its variances apart."""

import numpy as np

from ..em.roles import Roles
from ..errors import DataError, FormulaError, OptionError, listed
from ..families import FAMILIES
from ..families.random.groups import GroupedRows
from ..numerics import Array
from ..numerics.scaling import orthonormaliser
from .control import DEFAULTS, MoEControl
from .data import limits
from .data.sources import Sources
from .exposure import split_offset
from .formulas.design import Design
from .formulas.formula import Formula, parse
from .refusals import refuse
from .responses import Responses


def parse_random(control: MoEControl, sources: Sources) -> tuple[Formula | None, set[str]]:
    """The formula, if there is one, and the columns that it spells out."""
    if control.random is None:
        if control.random_cov != DEFAULTS["random_cov"]:
            raise OptionError("random_cov is given, but no random effects. Add random='~ 1'.")
        return None, set()
    formula, named = parse(control.random, "random", sources)
    split_offset(formula, "random")
    if control.groups is None:
        raise OptionError(
            "random gives each group its own effects, so it needs groups=, such as the column "
            "that names each row's person."
        )
    if {*formula.columns} - named:
        raise FormulaError("The random formula must name its terms, as in '~ time', and not '.'.")
    return formula, named


def check_random_for(responses: Responses, families: list[str], control: MoEControl) -> None:
    """Refuse what random effects cannot be combined with."""
    if len(responses.names) > 1:
        refuse("random", "several")
    if FAMILIES[families[0]].is_discrete:
        refuse("random", "discrete")
    if families[0] != "gaussian":
        refuse("random", families[0])
    if control.penalty:
        refuse("lasso", "random")
    if control.prior:
        refuse("random", "prior")


def _undetermined(root: Array) -> bool:
    """Whether some change in B leaves every group's R B R' as it is. ``root`` is (r, r, N)."""
    r = len(root)
    products = np.einsum("abn,acn->bcn", root, root).reshape(r * r, -1)
    pairs = (products @ products.T).reshape(r, r, r, r).swapaxes(1, 2)
    sizes = np.linalg.eigvalsh((pairs + pairs.swapaxes(2, 3)).reshape(r * r, r * r))
    return (sizes > 1e-12 * sizes[-1]).sum() < r * (r + 1) // 2


def why_unidentified(random: Design, roles: Roles) -> str:
    """Words for what the rows that count cannot show of the variances; "" if they show all."""
    z, names = random.matrix, random.names
    remedy = "Use fewer terms: a mixed model estimates a covariance for each pair."
    limits.check_limit(len(names), limits.RANDOM_EFFECTS, "random effects for each group", remedy)
    if roles.units(len(z)) < 2:
        return "Random effects are how groups differ, and there is only one group."
    scaled = z @ orthonormaliser(z)
    groups = GroupedRows(scaled, np.zeros((len(z), 1)), roles.groups)
    moves = np.abs(z - roles.by_row(roles.firsts(z))).max(axis=0) > 1e-9 * np.ptp(z, axis=0)
    steady = [name for name, own, x in zip(names, moves, z.T, strict=True) if np.ptp(x) and not own]
    if steady and roles.groups is not None:
        return (
            f"The random term {listed(steady)} is constant within every group, so no group can "
            "have a slope of its own on it. Move it to expert, shared or gating."
        )
    if (groups.count <= groups.ranks).all():
        most, remedy = groups.sizes.max(), "Use fewer random terms." * (len(names) > 1)
        return (
            f"No group has more than {most} row{'s' * int(most > 1)}, which its random effects "
            f"({listed(names)}) fit exactly. That is too few to tell their variances from the "
            f"residual variance. {remedy * int(most > 1) or 'Check groups, or leave out random.'}"
        )
    if _undetermined(groups.between[:, : len(names)]):
        return (
            f"The groups' rows are too few or too alike to tell apart the variances of "
            f"{listed(names)}, as when no group has two of a factor's levels. Use fewer terms."
        )
    return ""


def check_identified(random: Design, roles: Roles) -> None:
    """Refuse random effects whose variances the rows that count cannot show."""
    if why := why_unidentified(random, roles):
        raise DataError(why)
