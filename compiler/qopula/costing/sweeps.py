"""One model costed under several settings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from qopula.costing.estimate import Tell, cost_model
from qopula.costing.options import Choices, check
from qopula.costing.results import ResourceTable, Variant
from qopula.language.reading import with_settings
from qopula.language.settings import SETTINGS
from qopula.model.model import Model
from qopula_runtime.errors import InputError

Reload = Callable[[Mapping[str, object]], Model]


def sweep(
    model: Model,
    key: str,
    values: Iterable[object],
    *,
    reload: Reload | None = None,
    progress: Tell | None = None,
    **options: Unpack[Choices],
) -> ResourceTable:
    """The model at each value of one setting. The options are those of `resources`.

    To sweep a `let` constant, give `reload`, which reads the model again with overrides.
    """
    if isinstance(values, str):
        values = [value.strip() for value in values.split(",") if value.strip()]
    changes = [{key: value} for value in values]
    if not changes:
        raise InputError(f"the sweep of `{key}` has no values; give some, as `tolerance=1%,0.1%`")
    return _table(model, changes, reload or partial(with_settings, model), progress, options)


def compare(
    model: Model, *, progress: Tell | None = None, **options: Unpack[Choices]
) -> ResourceTable:
    """The model by each method and lowering. One that cannot be compiled gives its reason."""
    changes = [
        {"method": method, "lowering": lowering}
        for method in ("transport", "reweight")
        for lowering in ("arithmetic", "table")
    ]
    return _table(model, changes, partial(with_settings, model), progress, options)


def _table(
    model: Model,
    changes: Sequence[Mapping[str, object]],
    reload: Reload,
    progress: Tell | None,
    choices: Choices,
) -> ResourceTable:
    options, models = check(choices, curve="none"), [reload(change) for change in changes]
    variants = []
    for change, changed in zip(changes, models, strict=True):
        settings = {key: str(value) for key, value in change.items()}
        if progress:
            progress(", ".join(f"{key} = {value}" for key, value in settings.items()))
        try:
            report = cost_model(changed, options, lambda _: None)
        except InputError as error:
            variants.append(Variant(settings, None, str(error)))
            continue
        variants.append(Variant(settings, report))
        # Rows that differ in a setting alone sample the same model, and share one timing.
        race = report.break_even
        if race and race.sobol_samples_per_second and set(change) <= set(SETTINGS):
            rates = race.samples_per_second, race.sobol_samples_per_second
            options = replace(options, rates=rates)
    return ResourceTable(model.title, tuple(changes[0]), tuple(variants))
