"""The methods that take a fit, or a comparison's best, to a report."""

from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import OptionError
from ..spec.spelling import flag, r_keywords, real
from .fitted.estimate import HasEstimate
from .new_rows import distribution
from .new_rows.augmented import augment
from .saving.files import save
from .text.display import Result
from .views import agreement
from .views.effects import random_effects

if TYPE_CHECKING:
    from ..inference.margins import Margins


class Reportable(Result, HasEstimate):
    """What ``MoEClust`` and ``MoECompare`` both have. A comparison answers for its best model."""

    @property
    def clusters(self) -> pd.Series:
        """Each row's cluster, once components that overlap are merged; 0 is the noise.

        A skewed or curved cluster takes several components. ``moe_combine(fit, "overlap")`` has the
        steps, and predicts for new rows. Regressions and latent classes overlap by nature, so for
        those keep to ``classification``.
        """
        from ..selection.merging import row_clusters

        e = self._estimate
        return pd.Series(row_clusters(e), e.responses.index.copy(), name="clusters")

    def log_density(self, newdata: Any = None) -> pd.Series:
        """ln f(y | x) of each row of ``newdata``, or of the fitted rows; NaN without a response.

        The fitted rows' add up to ``llf``, each times any weight. (Not after CEM, whose ``llf`` is
        the classification likelihood.) A row with gaps has its marginal density, and a labelled
        one includes its class. A row of a group is given the group's earlier rows.
        """
        return distribution.log_density(self._estimate, newdata)

    def interval(self, newdata: Any = None, level: float = 0.95) -> distribution.Interval:
        """Prediction intervals: quantiles of each response's mixture, given the covariates alone.

        They include any noise, and take the parameters as known. With random effects, a row is
        also given its group's earlier rows, in the fit or in ``newdata``.
        """
        return distribution.interval(self._estimate, newdata, real("level", level, 0, 1))

    def random_effects(self) -> pd.DataFrame:
        """Each group's posterior mean deviations from its class's coefficients: groups by terms.

        The classes are weighted by the group's memberships, and the noise has no effects.
        """
        return random_effects(self._estimate)

    def margins(
        self, level: float = 0.95, method: str = "observed", *, psu: Any = None, strata: Any = None
    ) -> "Margins":
        """Each covariate's average effect on the classes' probabilities and the responses' means.

        A covariate moves in all of its terms at once. The errors are by the delta method, from
        those of ``inference(method, psu=psu, strata=strata)``.
        """
        from ..inference.margins import margins

        return margins(self._estimate, level, method, psu, strata)

    def tidy(
        self,
        method: str = "observed",
        level: float = 0.95,
        *,
        exponentiate: bool = False,
        psu: Any = None,
        strata: Any = None,
    ) -> pd.DataFrame:
        """A row for each coefficient, proportion and variance, with ``inference()``'s columns.

        Where that has no errors to give, as after CEM, they are NaN and a warning says why.
        ``exponentiate`` gives odds and rate ratios, as in ``Inference.tidy``. ``psu`` and
        ``strata`` give a survey's design, as in ``inference``.
        """
        from ..inference.wald import tidy

        return tidy(self._estimate, method, level, flag("exponentiate", exponentiate), psu, strata)

    def glance(
        self, by: str | None = None, *, n_boot: int | None = None, random_state: Any = None
    ) -> pd.DataFrame:
        """One row for the model; or for the best at each "G", "model_name" or "n_factors".

        ``entropy`` is ``moe_entropy``'s, where 1 is clearest. ``smallest_size`` and
        ``smallest_share`` count the rows or groups of the smallest class but the noise.

        With ``by="G"``, ``n_boot`` replicates add the bootstrap likelihood ratio test of each row's
        model against the same with one component fewer: ``lrts`` and its ``p_value``.
        """
        from ..selection.glance import glance

        if n_boot is None:
            return glance(self._estimate.as_fitted, by)
        from ..inference.lrt import glance_with_tests

        if str(by).upper() != "G":
            raise OptionError("n_boot tests the number of components, so it needs by='G'.")
        return glance_with_tests(self._estimate.as_fitted, n_boot, random_state)

    def classification_table(self) -> pd.DataFrame:
        """The probability of being assigned to each column's class, for a member of each row's.

        It is estimated from the memberships. The diagonal shows how often each class is recognised.
        """
        return agreement.classification_table(self._estimate)

    @r_keywords
    def augment(
        self, data: Any = None, *, newdata: Any = None, clusters: bool = False
    ) -> pd.DataFrame:
        """Rows with what the fit says of each.

        It adds ``.class``, its name ``.cluster``, ``.uncertainty``, ``.z_*`` for each cluster,
        ``.fitted_*`` and ``.resid_*`` for each response, and ``.log_density``.

        Parameters
        ----------
        data : DataFrame, optional
            By default the fit's responses and covariates. If it holds all the fitted rows, they
            get the fit's results and any others NaN. If not, it is taken as ``newdata``.
        newdata : DataFrame, optional
            Rows to predict. Without responses they have no residuals or density.
        clusters : bool
            Also add ``.merged_class``, which for the fitted rows is ``clusters``.
        """
        from ..selection.merging import clusters_of

        merge = partial(clusters_of, self._estimate) if flag("clusters", clusters) else None
        return augment(self._estimate, data, newdata, merge)

    def save(self, path: str | PathLike[str], data: bool = False) -> None:
        """Write the model as JSON that ``moe_load`` opens, and that runs no code when opened.

        It holds the parameters, formulas, levels and transforms, and the rows only if ``data``.
        A file of that name is replaced whole, or left as it was.
        """
        from ..selection.artefacts import printed_remarks

        save(self._estimate, path, flag("data", data), printed_remarks(self._estimate.as_fitted))

    def similarity(self, reorder: bool = False) -> pd.DataFrame:
        """The probability that two rows share a component, z z', for up to 15,000 rows.

        With ``reorder`` the rows go by class, as ``moe_similarity`` draws them.
        """
        return agreement.similarity(self._estimate, flag("reorder", reorder))

    def misclassified(self, truth: Any) -> pd.Index:
        """The labels of the rows whose class is not their ``truth``, which may have gaps.

        Classes and true labels are first paired off, one to one, so that most rows agree.
        """
        return agreement.misclassified_labels(self._estimate, truth)
