"""The result of ``moe_clust``."""

import math
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..em import stopping
from ..em.cell import Cell
from ..errors import FitError
from ..gpcm.models import letters_of
from ..numerics import Array
from ..spec.control import MoEControl
from ..spec.spelling import flag, r_keywords
from .fitted.estimate import Estimate
from .new_rows.prediction import Prediction, predict
from .new_rows.simulation import impute, simulate
from .reporting import Reportable
from .text import summary
from .text.display import Block, Report
from .text.endings import why_failed
from .text.tables import by_size_and_model
from .views.networks import ExpertNetwork, GatingNetwork
from .views.parameters import FittedParameters
from .views.path import LassoPath, path_of
from .views.relabel import relabel

if TYPE_CHECKING:
    from ..inference.table import Inference
    from ..selection.diagnosis import Diagnosis


def _of_cell(read: Callable[[Cell], Any], doc: str) -> Any:
    return property(lambda fit: read(fit._estimate.cell), doc=doc)


def _of_every_cell(read: Callable[[Cell], float], what: str) -> Any:
    return property(
        lambda fit: by_size_and_model(fit._estimate, read),
        doc=f"Every model's {what}, G by model name; NaN if not fitted or failed.",
    )


class MoEClust(Reportable):
    """A fitted model, the best of those that one call tried.

    It is read-only: each table that it hands out is a copy. Classes are 1..G, and 0 for the
    noise. Row-wise results carry the index of the input.
    """

    _estimate: Estimate

    G: int = _of_cell(lambda cell: cell.G, "The number of components, without any noise.")
    model_name: str = _of_cell(
        lambda cell: letters_of(cell.model_name) if cell.G else "",
        'The covariance model; "" if G is 0 or no response is continuous.',
    )
    n_factors: int | None = _of_cell(
        lambda cell: cell.n_factors, "The number of factors; None for other models."
    )
    df: int = _of_cell(lambda cell: cell.df, "The number of estimated parameters.")
    iters: int = _of_cell(lambda cell: len(cell.trace), "The number of EM iterations.")
    converged: bool = _of_cell(lambda cell: cell.converged, "Whether EM stopped before ``itmax``.")
    posidens: bool = _of_cell(lambda cell: cell.positive, "Whether any log-density was positive.")
    starts: int = _of_cell(
        lambda cell: cell.starts, "How many starts it had. Other models' seeds are one."
    )
    starts_at_optimum: int = _of_cell(
        lambda cell: cell.starts_at_optimum,
        "How many of them ended within 0.01 of ``llf``, or 0.05 if they were stopped early.",
    )
    bic: float = _of_cell(lambda cell: cell.bic, "2 llf - df ln n. Larger is better.")
    icl: float = _of_cell(lambda cell: cell.icl, "BIC + 2 sum_i ln max_g z_ig.")
    aic: float = _of_cell(lambda cell: cell.aic, "2 llf - 2 df.")
    ebic: float = _of_cell(
        lambda cell: cell.score("bic"),
        "BIC less 2 ln of the ways to choose as many slopes, if the lasso chose them.",
    )
    llf: float = _of_cell(lambda cell: cell.loglik, "The final log-likelihood.")
    loglik: Array = _of_cell(
        lambda cell: cell.trace.copy(), "The log-likelihood at each iteration."
    )

    BIC: pd.DataFrame = _of_every_cell(lambda cell: cell.bic, "BIC")
    ICL: pd.DataFrame = _of_every_cell(lambda cell: cell.icl, "ICL")
    AIC: pd.DataFrame = _of_every_cell(lambda cell: cell.aic, "AIC")
    EBIC: pd.DataFrame = _of_every_cell(lambda cell: cell.score("bic"), "extended BIC")
    LOGLIK: pd.DataFrame = _of_every_cell(lambda cell: cell.loglik, "log-likelihood")
    DF: pd.DataFrame = _of_every_cell(lambda cell: cell.df, "number of parameters")
    ITERS: pd.DataFrame = _of_every_cell(lambda cell: len(cell.trace), "number of iterations")

    @property
    def n(self) -> int:
        """The n of the criteria: the rows fitted, or their groups, times any ``freq_weights``."""
        return int(self._estimate.spec.sample.total)

    @property
    def class_names(self) -> list[Any]:
        """The classes of ``labels``, which are components 1, 2, ...; empty without labels.

        A new component that ``relabel`` put before one of them has None.
        """
        known = self._estimate.known_classes
        return [known.get(g) for g in range(max(known, default=-1) + 1)]

    @property
    def d(self) -> int:
        """The number of responses."""
        return len(self._estimate.responses.names)

    @property
    def hypvol(self) -> float | None:
        """The noise component's volume; None without noise."""
        region = self._estimate.spec.sample.region
        return (self.control.noise_vol or region.volume) if region else None

    @property
    def linf(self) -> float:
        """Aitken's estimate of the log-likelihood's limit; ``llf`` where there is none."""
        if self.control.stopping != "aitken" or self.iters < 3:
            return self.llf
        l1, l2, l3 = self.loglik[-3:].tolist()
        limit = l2 + stopping.aitken_step(l1, l2, l3)[1]
        return limit if math.isfinite(limit) else self.llf

    @property
    def failures(self) -> pd.DataFrame:
        """The models that could not be fitted: G, model_name and reason."""
        e = self._estimate
        rows = [
            (c.G, e.heading(c.model_name), why_failed(c, e.responses)) for c in e.cells if c.failed
        ]
        return pd.DataFrame(rows, columns=["G", "model_name", "reason"])

    @property
    def z(self) -> pd.DataFrame:
        """The membership probabilities, with the noise last."""
        e = self._estimate
        return pd.DataFrame(e.z.copy(), e.responses.index.copy(), e.clusters)

    @property
    def classification(self) -> pd.Series:
        """Each row's most probable class."""
        e = self._estimate
        return pd.Series(e.labels[e.component], e.responses.index.copy(), name="classification")

    @property
    def uncertainty(self) -> pd.Series:
        """One less the probability of each row's class."""
        e = self._estimate
        return pd.Series(e.uncertainty, e.responses.index.copy(), name="uncertainty")

    @property
    def parameters(self) -> FittedParameters:
        """The proportions, means and covariances."""
        return FittedParameters(_estimate=self._estimate)

    @property
    def gating(self) -> GatingNetwork:
        """The gating network."""
        return GatingNetwork(_estimate=self._estimate)

    @property
    def expert(self) -> ExpertNetwork:
        """The expert network."""
        return ExpertNetwork(_estimate=self._estimate)

    @property
    def path(self) -> LassoPath | None:
        """The lasso's path for the chosen G and covariance model; None without ``penalty``."""
        return path_of(self._estimate)

    @property
    def data(self) -> pd.DataFrame:
        """The responses that were fitted."""
        responses = self._estimate.responses
        return responses.frame(responses.values, responses.index)

    @property
    def net_covs(self) -> pd.DataFrame:
        """The covariates that the chosen model uses."""
        e = self._estimate
        columns = {name: column.array.copy() for name, column in e.covariates.items()}
        return pd.DataFrame(columns, index=e.responses.index.copy())

    @property
    def resid_data(self) -> dict[str, pd.DataFrame]:
        """Each expert's residuals; empty without expert covariates."""
        return self.expert.residuals() if self._estimate.expert.has_covariates else {}

    @property
    def control(self) -> MoEControl:
        """The options of the fit."""
        return self._estimate.spec.control

    @r_keywords
    def predict(
        self,
        newdata: Any = None,
        *,
        resid: bool = False,
        discard_noise: bool | None = None,
        map_resids: bool = False,
        use_y: bool = True,
    ) -> Prediction:
        """Predict classes and responses.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates, and the responses if they are known; or R's
            ``{"new_x": ..., "new_y": ...}``. By default, the fitted rows. A row with a missing
            covariate gets a missing prediction. One with gaps in its responses is classified by
            those that it has. With random effects, a row with a fitted group's id is predicted for
            that group, and any other for the population, or from its group's rows in ``newdata``.
        resid : bool
            Also give residuals, against ``map_y`` if ``map_resids`` and else against ``y``.
        discard_noise : bool, optional
            Predict the responses without the noise. By default, as in the fit.
        use_y : bool
            Let the responses inform the memberships, and any random effects.
        """
        discard = self.control.discard_noise if discard_noise is None else discard_noise
        switches = {
            "resid": resid,
            "discard_noise": discard,
            "map_resids": map_resids,
            "use_y": use_y,
        }
        return predict(self._estimate, newdata, **{k: flag(k, v) for k, v in switches.items()})

    def fitted(self, **options: Any) -> pd.DataFrame:
        """The predicted responses of the fitted rows. Takes ``predict``'s options."""
        return self.predict(**options).y

    def residuals(self, newdata: Any = None, **options: Any) -> pd.DataFrame:
        """The responses less their predictions. Takes ``predict``'s options."""
        return self.predict(newdata, resid=True, **options).resids

    def _blocks(self) -> list[Block]:
        return summary.headline(self._estimate) + self._remarks()

    def _remarks(self) -> list[Block]:
        from ..selection.artefacts import printed_remarks

        lines = printed_remarks(self._estimate.as_fitted).splitlines()
        return [textwrap.fill(line, 100) for line in lines]

    def diagnose(self) -> "Diagnosis":
        """Check whether the chosen model's clusters are likely to be real.

        It fits the single populations that suit the data, such as a skewed one, beside this fit.
        """
        from ..selection.diagnosis import diagnose

        return diagnose(self._estimate.as_fitted)

    @r_keywords
    def select(self, G: Any = None, model_name: Any = None, n_factors: Any = None) -> "MoEClust":
        """The best fitted model among some, as a fit. Nothing is refitted.

        Each argument takes one value or several; by default all.
        """
        from ..selection.choice import select

        e = self._estimate
        return MoEClust(_estimate=e.followed_by(select(e.as_fitted, G, model_name, n_factors)))

    def relabel(self, order: Any = None, names: Any = None) -> "MoEClust":
        """The same model with its clusters renumbered or named. The first is the gate's baseline.

        Parameters
        ----------
        order : list, "size" or a response's name, optional
            The present clusters in their new order, by number or name; the largest first; or by
            that response's mean, the lowest first. The noise stays 0.
        names : list of str, optional
            In the new order, to stand for "Cluster1", ... in tables and plots. A last one may name
            the noise. ``classification`` keeps its numbers.
        """
        return MoEClust(_estimate=relabel(self._estimate, order, names))

    def summary(
        self, classification: bool = True, parameters: bool = False, networks: bool = False
    ) -> Report:
        """The model, its criteria and cluster sizes, and on request its parameters and networks.

        The networks come with ``inference()``'s standard errors, or naive ones where it has none.
        """
        blocks = summary.overview(self._estimate, flag("classification", classification))
        blocks += self._remarks()
        if flag("parameters", parameters):
            blocks += self.parameters._blocks()
        if flag("networks", networks) and self.G:
            rowless = self._estimate.saved_summary is not None
            try:
                blocks += self.inference()._blocks()
            except FitError as refusal:
                blocks.append(
                    f"There are no standard errors. {refusal}" if rowless else str(refusal)
                )
                for network in self.gating, self.expert:
                    blocks += (network if rowless else network.summary())._blocks()
        return Report(blocks)

    def simulate(self, newdata: Any = None, random_state: Any = None) -> pd.DataFrame:
        """Draw responses and classes at the covariates of ``newdata``, or of the fitted rows.

        Returns the responses and a column ``classification``. ``newdata`` may be a number of
        rows if the model has no covariates.
        """
        return simulate(self._estimate, newdata, random_state)

    @r_keywords
    def impute(self, newdata: Any = None, draws: int = 0, random_state: Any = None) -> Any:
        """The responses of the fitted rows, or of ``newdata``, with their gaps filled.

        With ``draws=0`` it is a DataFrame that holds conditional means, or the most probable
        levels. Otherwise it is a list of that many random completions at the fit's parameters.
        """
        return impute(self._estimate, newdata, draws, random_state)

    def inference(
        self, method: str = "observed", level: float = 0.95, *, psu: Any = None, strata: Any = None
    ) -> "Inference":
        """Standard errors and intervals that allow for the uncertain memberships.

        ``method`` is "observed", from the observed information of the mixture likelihood, or
        "sandwich", which ``sampling_weights`` always get. Both are conditional on the chosen model.

        For a survey, ``psu`` gives each row's primary sampling unit, such as its school, and
        ``strata`` its stratum. Each is a column of ``network_data`` or the values themselves. The
        errors are then the design's sandwich, and the intervals use its degrees of freedom.
        """
        from ..inference.wald import wald_inference

        return wald_inference(self._estimate, method, level, psu, strata)

    def plot(self, what: str = "gpairs", **options: Any) -> Any:
        """Draw one of the plots, with its options.

        ``what`` is "gpairs", "profile", "gating", "effect" (the gate's curves), "criterion",
        "loglik", "similarity", "uncertainty", "expert", "density", "rootogram" for counts or, after
        the lasso, "path".
        Where there are too many responses for pairs, "gpairs" gives the Figure of the profile.
        """
        from ..plotting import plot

        return plot(self, what, options)
