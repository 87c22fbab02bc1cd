"""``moe_bootstrap_lrt``."""

from dataclasses import replace
from typing import Any

from typing_extensions import Unpack

from ..errors import MoEWarning, OptionError, listed, warn
from ..fitting.cores import with_one_blas_thread
from ..inference.lrt import BootstrapLRT, check_starts, sequence_of_tests
from ..results.comparison import MoECompare
from ..results.fit import MoEClust
from ..results.fitted.estimate import estimate_of
from ..spec.checks import replicates
from ..spec.control import MoEControl, changed_sample_options, check_for_endless_work, with_options
from ..spec.model import ModelSpec, covariance_models, largest_size, specify
from ..spec.options import Options
from ..spec.spelling import r_keywords, real, whole


def _tested_model(
    data: Any, model_name: Any, networks: tuple[Any, Any, Any], control: Any, options: Any
) -> tuple[ModelSpec, str]:
    if isinstance(data, MoEClust | MoECompare):
        e = estimate_of(data).as_fitted
        if networks[2] is not None or networks[:2] != ("~1", "~1"):
            raise OptionError("A fit brings its own networks. To change them, pass the responses.")
        spec = replace(e.spec, control=with_options(control or e.spec.control, options))
        check_for_endless_work(spec.control)
        if options := changed_sample_options(e.spec.control, spec.control):
            raise OptionError(
                "A fit brings its own terms, noise, rows and resolution. To change "
                f"{listed(options)}, pass the responses."
            )
        if model_name is None and e.G > 1:  # below that, "E" stands for "V" too
            model_name = e.cell.model_name
    else:
        spec = specify(data, *networks, with_options(control, options, ("model_name", "max_g")))
    if not (
        isinstance(model_name, str) or (model_name is None and spec.sample.responses.discrete.all())
    ):
        raise OptionError("model_name must be one covariance model, such as 'V' or 'VVV'.")
    check_starts(spec)
    name, *others = covariance_models(model_name, spec.sample, spec.control)
    if others:
        raise OptionError(f"The test needs one number of factors. Name it, as in {name!r}.")
    return spec, name


@r_keywords
@with_one_blas_thread
def moe_bootstrap_lrt(
    data: Any,
    model_name: str | None = None,
    gating: str | None = "~1",
    expert: str | None = "~1",
    n_boot: int = 999,
    level: float = 0.05,
    max_g: int | None = None,
    control: MoEControl | None = None,
    network_data: Any = None,
    **options: Unpack[Options],
) -> BootstrapLRT:
    """Test G against G + 1 components until a test does not reject.

    It begins at G = 1, or at the number of known classes. The null distribution of each
    likelihood ratio comes from data drawn from the G-component fit, at the same covariates.

    Parameters
    ----------
    data : DataFrame, Series, array, list or fit
        The responses; or a fit, whose responses, networks, options and, from G = 2 on,
        covariance model are then used.
    model_name : str
        The covariance model, if any response is continuous.
    gating, expert, control, network_data, **options
        As in ``moe_clust``. With ``random_state`` the result repeats exactly.
    n_boot : int
        The replicates for each test.
    level : float
        A test rejects if its p-value is at most this.
    max_g : int, optional
        The largest null G to test; by default 8.

    Examples
    --------
    >>> moe_bootstrap_lrt(load_ais()["Fe"], "V", n_boot=39, max_g=1, random_state=1).G
    2
    """
    n_boot, level = replicates("n_boot", n_boot), real("level", level, 0, 1)
    if level * (n_boot + 1) < 1 - 1e-9:
        warn(
            f"With n_boot={n_boot} no p-value can be as low as {level}, so no test can reject.",
            MoEWarning,
        )
    spec, name = _tested_model(data, model_name, (gating, expert, network_data), control, options)
    last = 8 if max_g is None else whole("max_g", max_g)
    last = min(last, largest_size(spec.sample, spec.control) - 1)
    spec.check_size(last + 1)
    return sequence_of_tests(spec, name, last, n_boot, level)
