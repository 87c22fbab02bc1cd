"""The words and tables in which a fit describes itself."""

import numpy as np
import pandas as pd

from ...em import stopping
from ...errors import listed
from ...gpcm.models import NO_MODEL, describe, letters_of
from ..fitted.estimate import Estimate
from ..fitted.row_summary import row_summary
from ..views.path import path_of
from .display import Block
from .families import family_lines


def _components(e: Estimate) -> str:
    if not e.G:
        return "the noise component alone"
    count = f"{e.G} component{'s' * (e.G > 1)}" + " and noise" * e.gate.noise
    if e.cell.model_name == NO_MODEL:
        return count
    return f"{letters_of(e.cell.model_name)} ({describe(e.cell.model_name)}), {count}"


def _formula(e: Estimate, network: str) -> str:
    """After the lasso, a long one gives way to the terms that were kept."""
    text = getattr(e, network).formula.text
    if e.cell.support is None or len(text) <= 80:
        return text
    design, offered = getattr(e.active, network), getattr(e, network)
    kept = [
        name for name in design.names[design.has_intercept :] if name not in design.shared_names
    ]
    return f"of {len(offered.names) - offered.has_intercept} terms, {listed(kept, 12) or 'none'}"


def _networks(e: Estimate) -> str:
    gating = _formula(e, "gating") + " (equal proportions)" * e.gate.equal
    shared = f"\nShared: {e.expert.formula.shared_text}" * bool(e.expert.formula.shared)
    text = f"Gating: {gating}\nExpert: {e.spec.with_offset(_formula(e, 'expert'))}{shared}"
    if (random := e.spec.sample.random) and e.G:
        text += f"\nRandom: {random.formula.text}"
        text += f" ({e.spec.control.random_cov} covariances)" * (e.G > 1)
    return text


def _noise(e: Estimate) -> list[Block]:
    region = e.spec.sample.region
    if region is None:
        return []
    method = "range" if len(e.responses.continuous) == 1 else e.spec.control.noise_meth
    gated = e.gate.classes == e.gate.K
    share = "share set by the gate" if gated else f"constant share {e.parameters.tau[-1]:.3f}"
    if e.responses.discrete.all():
        return [f"Noise: uniform over the responses' values, {share}"]
    source = "given" if region.centre is None else method
    return [f"Noise: volume {region.volume:.6g} ({source}), {share}"]


def _regularisers(e: Estimate) -> list[Block]:
    lines: list[Block] = []
    if (steps := e.spec.sample.steps) is not None:
        pairs = [
            f"{name} {step:.4g}"
            for name, step in zip(e.responses.names, steps, strict=True)
            if step
        ]
        alike = len(pairs) == len(steps) and np.ptp(steps) == 0
        lines.append(f"Resolution: {f'{steps[0]:.4g}' if alike else ', '.join(pairs)}")
    if path := path_of(e):
        line, among = path.table.query("chosen").iloc[0], path._path.slopes
        kept = f"{line['slopes']} of {among:,} slopes at penalty {line['penalty']:.3g}"
        lines.append(f"Lasso: kept {kept}; EBIC {line['ebic']:.2f} (see .path)")
    if e.cell.floored:
        lines.append(f"Uniqueness at its floor: {e.floored}")
    if e.family.prior and e.responses.discrete.any():
        lines.append("Prior: one row like the pooled data, shared among the components")
    if (prior := e.family.prior) and len(e.responses.continuous):
        dof = prior.dimension_and_dof(e.cell.model_name, len(e.responses.continuous))[1]
        lines.append(f"Prior: conjugate, shrinkage {prior.shrinkage:g}, dof {dof:g}")
    return lines


def _rows(e: Estimate) -> list[Block]:
    """How the rows count, if not just once each."""
    classes = [f"{e.clusters[g]} is {name}" for g, name in e.known_classes.items()]
    lines: list[Block] = [words] if (words := row_summary(e).how_rows_count) else []
    return lines + [f"Classes: {', '.join(classes)}"] * bool(classes)


def _names(e: Estimate) -> list[Block]:
    named = ", ".join(
        f"{label} is {name}" for label, name in zip(e.labels, e.clusters, strict=True)
    )
    return [f"Clusters: {named}"] * bool(e.names)


def _selection(e: Estimate) -> str:
    cells, criterion = e.eligible, e.spec.control.criterion.upper()
    criterion = "extended " * bool(e.spec.control.penalty) + criterion
    failed, guard = sum(cell.failed for cell in cells), " with the guard" * e.spec.control.guard
    count = f"{len(cells)}{' selected' * bool(e.among)} model{'s' * (len(cells) > 1)}"
    text = f"Best of {count} by {criterion}{guard}; {failed} failed"
    if unidentified := sum(cell.status == stopping.UNIDENTIFIED for cell in cells):
        text += f", {unidentified} of them as not identified"
    text += " (see .failures)." if failed else "."
    if e.cell.starts > 1:
        text += f" {e.cell.starts_at_optimum} of {e.cell.starts} starts reached this optimum."
    elif e.G > 1 and not e.cell.path:  # the lasso may have shuffled it
        text += " EM had only one start."
    return text + " EM did not converge." * (not e.cell.converged)


def headline(e: Estimate) -> list[Block]:
    """The few lines of ``print(fit)``."""
    cell = e.cell
    names = dict.fromkeys(["bic", "icl", "aic", e.spec.control.criterion])
    criteria = ", ".join(f"{name.upper()} {getattr(cell, name):.2f}" for name in names)
    criteria += " (larger is better)"
    return [
        f"MoEClust: {_components(e)}",
        _networks(e),
        *_names(e),
        *family_lines(e),
        *_rows(e),
        *_noise(e),
        *_regularisers(e),
        criteria,
        _selection(e),
    ]


def _sizes(e: Estimate) -> pd.DataFrame:
    counts = row_summary(e).class_sizes
    table = pd.DataFrame(counts, e.clusters).astype(object if len(counts) > 1 else int).T
    return table if len(counts) > 1 else table.reset_index(drop=True)


def overview(e: Estimate, classification: bool) -> list[Block]:
    """The sections that every summary has."""
    cell, n, d = e.cell, int(e.spec.sample.total), len(e.responses.names)
    figures = {"loglik": cell.loglik, "n": n, "d": d, "df": cell.df, "iters": len(cell.trace)}
    figures |= {"BIC": cell.bic, "ICL": cell.icl, "AIC": cell.aic}
    title = "Model-based" if e.responses.discrete.any() else "Gaussian parsimonious"
    blocks: list[Block] = [
        f"{title} clustering with covariates\n\nModel: {_components(e)}",
        _networks(e),
        *_names(e),
        *family_lines(e),
        *_rows(e),
        *_noise(e),
        *_regularisers(e),
        _selection(e),
        "\nCriteria (larger BIC, ICL and AIC are better)",
        pd.DataFrame([figures | {"algo": e.spec.control.algo}]),
    ]
    if classification:
        title = "Cluster sizes" + f" ({e.clusters[-1]} is the noise)" * e.gate.noise
        blocks += [title, _sizes(e)]
    return blocks
