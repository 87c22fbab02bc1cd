"""``moe_stepwise``."""

from collections.abc import Iterable
from typing import Any

from typing_extensions import Unpack

from ..em.criteria import CRITERIA
from ..errors import FormulaError, MoEWarning, did_you_mean, listed, warn
from ..fitting.grid import GridFitter
from ..fitting.parallel import Pool
from ..results.comparison import MoECompare, MoESearch, estimate_of
from ..results.fit import MoEClust
from ..selection.guard import Guard
from ..selection.initial import first_step, inherited_control, joined_sample
from ..selection.moves import Candidate, Moves
from ..selection.search import Search
from ..spec.control import (
    DEFAULTS,
    NOISE_OPTIONS,
    MoEControl,
    changed,
    has_noise,
    with_options,
)
from ..spec.data.sources import Sources
from ..spec.formulas.formula import Formula
from ..spec.model import covariance_models, rows_varying_in_groups, sizes
from ..spec.options import CommonOptions
from ..spec.reading import read_responses, read_sample
from ..spec.refusals import refuse
from ..spec.row_options import RowOptions
from ..spec.spelling import choice, flag, one_or_several, r_keywords, whole

_VARIANTS = ("all", "both", "yes", "no")


def _columns(wanted: Any, network: str, sources: Sources) -> list[str]:
    if wanted is None:
        return sources.candidates
    names = list(dict.fromkeys(map(str, one_or_several(network, wanted))))
    for name in (name for name in names if name not in sources.columns):
        hint = did_you_mean(name, sources.offered) or f" It has {listed(sources.offered)}."
        raise FormulaError(
            f"In a search, {network} lists columns of network_data, and {name!r} is not one.{hint}"
        )
    return [name for name in names if not (sources.is_response(name) or name in sources.reserved)]


def _variant(name: str, value: Any) -> str:
    return ("no", "yes")[value] if isinstance(value, bool) else choice(name, value, _VARIANTS)


@r_keywords
def moe_stepwise(
    data: Any,
    network_data: Any = None,
    gating: Iterable[str] | None = None,
    expert: Iterable[str] | None = None,
    model_names: str | Iterable[str] | None = None,
    full_moe: bool = False,
    noise: bool = False,
    initial_model: MoEClust | MoECompare | None = None,
    initial_g: int | None = None,
    step_g: bool = True,
    criterion: str = "bic",
    equal_pro: str = "all",
    noise_gate: str = "all",
    control: MoEControl | None = None,
    **options: Unpack[CommonOptions],
) -> MoESearch:
    """Search greedily for the components, the covariance model and each network's covariates.

    Each step adds the component or covariate that most improves the criterion (the paper's
    Algorithm 2). A candidate is the best covariance model of one ordinary ``moe_clust`` fit.

    Parameters
    ----------
    data : DataFrame, Series, array or list
        The responses.
    network_data : DataFrame, Series or array, optional
        The candidate covariates. Responses among them are left out.
    gating, expert : list of column names, optional
        Each network's candidates: by default all columns, and with ``[]`` none.
    model_names : str or iterable of str, optional
        The covariance models. By default all.
    full_moe : bool
        Keep the same covariates in both networks, once there is a gate.
    noise : bool
        Give every model a noise component, and start from G = 0. So does ``tau0=``.
    initial_model : MoEClust or MoECompare, optional
        The model to start from. It decides whether there is noise.
    initial_g : int, optional
        The number of components to start from, without an ``initial_model``.
    step_g : bool
        Whether components may be added.
    criterion : {"bic", "icl", "aic"}
        What must improve. Left at "bic", it gives way to that of ``control``.
    equal_pro, noise_gate : {"all", "both", "yes", "no"}
        Whether to try equal proportions, and gated noise: only with, only without, or both
        ways. "all" also tries the other form of the initial model as a first step.
    control : MoEControl, optional
        From ``moe_control``.
    **options
        Any other option of ``moe_control``, for every candidate.

    Returns
    -------
    MoESearch
        A ``MoECompare`` with ``steps`` and ``candidates``.

    Examples
    --------
    >>> co2 = load_co2()
    >>> moe_stepwise(co2["CO2"], co2["GNP"]).steps["action"].tolist()
    ['Start', 'Add a component', 'Add GNP to the experts', 'Add a component, equal proportions']
    """
    initial = None if initial_model is None else estimate_of(initial_model)
    arguments = ("network_data", "model_names", "full_moe", "initial_model", "initial_g", "step_g")
    control = with_options(control, options, arguments)
    if control.penalty or (initial and initial.spec.control.penalty):
        refuse("lasso", "search")
    if initial:
        control = inherited_control(control, initial)
        if initial_g is not None or (flag("noise", noise) and not has_noise(control)):
            warn("initial_model decides the first G and whether there is noise.", MoEWarning)
    elif flag("noise", noise) and not has_noise(control):
        control = changed(control, tau0=0.1)
    if (criterion := choice("criterion", criterion, CRITERIA)) != "bic":
        control = changed(control, criterion=criterion)
    # Where the search's own argument leaves it open, a control that picks one form decides.
    equal_pro, noise_gate = _variant("equal_pro", equal_pro), _variant("noise_gate", noise_gate)
    equal_pro = "yes" if equal_pro == "all" and control.equal_pro else equal_pro
    noise_gate = "no" if noise_gate == "all" and not control.noise_gate else noise_gate

    table = read_responses(data)
    sources = Sources(table, network_data, {})
    row_options = RowOptions(control, sources)
    in_gate, in_experts = _columns(gating, "gating", sources), _columns(expert, "expert", sources)
    if flag("full_moe", full_moe):
        named = [c for given, c in ((gating, in_gate), (expert, in_experts)) if given is not None]
        in_gate = in_experts = list(dict.fromkeys(sum(named, []))) if named else in_gate
    reading = changed(control, **{k: DEFAULTS[k] for k in NOISE_OPTIONS}) if initial else control
    sample = read_sample(table, sources, reading, row_options, [], set(), [*in_gate, *in_experts])
    in_gate, in_experts = ([c for c in n if c in sample.covariates] for n in (in_gate, in_experts))
    if varying := [name for name in in_gate if rows_varying_in_groups(sample, name).size]:
        if gating is not None or full_moe:
            warn(f"Skipped as gating covariates: {listed(varying)}, which vary within groups.")
        in_gate = [name for name in in_gate if name not in varying]
        in_experts = in_gate if full_moe else in_experts
    step_g = flag("step_g", step_g)
    moves = Moves(in_gate, in_experts, has_noise(control), step_g, full_moe, equal_pro, noise_gate)

    names = covariance_models(model_names, sample, control)
    if initial:
        sample = joined_sample(sample, initial)
        names = covariance_models(
            {*names, initial.cell.model_name} if initial.G else names, sample, control
        )
    with Pool(control.n_jobs, control.verbose, "fit") as pool:
        search = Search(sample, control, names, GridFitter(sample, control, pool, Guard))
        if initial:
            return search.walk(moves, first_step(initial, moves, control.criterion))
        least = len(sample.class_names) or int(not moves.noise)
        G = least if initial_g is None else whole("initial_g", initial_g, 0)
        (start,) = moves.variants(Candidate("Start", G, Formula(), Formula()))
        sizes(G, search.spec(start))
        return search.walk(moves, search.fit([start])[0])
