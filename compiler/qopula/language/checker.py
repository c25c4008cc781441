"""From statements to a model. Nothing past this point sees a bad one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from qopula.language.cautions import cautions
from qopula.language.copulas import check_copula
from qopula.language.diagnostics import (
    Findings,
    Source,
    Span,
    TooManyMistakes,
    already_reported,
    mistake,
)
from qopula.language.families import Families
from qopula.language.formulas import Formulas
from qopula.language.modules import ModelFile, Modules
from qopula.language.parser import parse_statements
from qopula.language.scope import Scope, Term
from qopula.language.settings import (
    SETTINGS,
    apply_settings,
    overrides_setting,
    read_overrides,
    setting_name,
)
from qopula.language.sources import Sources
from qopula.language.syntax import Broken, Given, Name, Node, Statement, Text
from qopula.model import limits
from qopula.model.copulas.base import Copula
from qopula.model.copulas.elliptical import Independent
from qopula.model.expression import Expression, Variable, plain_sum, variables
from qopula.model.marginals.base import Marginal
from qopula.model.model import Model, Report, Risk, Settings
from qopula.model.spelling import shorten
from qopula.model.submodel import as_submodel

Result = TypeVar("Result")


def checked(work: Callable[[Findings], Result]) -> Result:
    """The result of `work`, or a `ModelError` with everything that it found."""
    findings = Findings()
    with suppress(TooManyMistakes), findings.attempt():
        result = work(findings)
        if not findings.errors:
            return result
    raise findings.failure()


def check_file(file: ModelFile, overrides: Mapping[str, object], modules: Modules) -> Model:
    """The model in a file. Only the outermost file needs reports, and only its reports are read."""

    def check(findings: Findings) -> Model:
        checker = Checker(file.source, file.path.parent, findings, modules)
        return checker.check(parse_statements(file.source, findings), overrides)

    model = checked(check)
    names = [model.title or "", *(r.name for r in model.risks), *(r.name for r in model.reports)]
    if not file.is_guessed or "".join([*names, model.settings.unit or ""]).isascii():
        return model
    warning = "the model's encoding is a guess; if names look wrong, save the file as UTF-8"
    return replace(model, warnings=(warning, *model.warnings))


def modules_of(outermost: Path | None) -> Modules:
    """What reads the modules of a model. Overrides do not reach into them."""
    modules: Modules = Modules(lambda file: check_file(file, {}, modules), outermost)
    return modules


class Checker:
    def __init__(
        self, source: Source, directory: Path, findings: Findings, modules: Modules | None = None
    ) -> None:
        self.findings, self.modules = findings, modules or modules_of(None)
        self.scope = Scope(findings, self.modules.include)
        self.sources = Sources(self.scope, directory)
        self.families = Families(self.scope, self.sources)
        end = len(source.text.rstrip())
        self._end = Span(source, end, end)
        self._statements: dict[str, list[Statement]] = defaultdict(list)
        self._named: dict[str, list[tuple[Name, Node]]] = defaultdict(list)

    def check(self, statements: Sequence[Statement], overrides: Mapping[str, object]) -> Model:
        self._sort(statements)
        names = [name.name for name, _ in self._named["risk"]]
        self.scope.names.update({name: Term(Variable(name)) for name in names})
        settings = self._constants_and_settings(overrides)
        marginals = self._marginals()
        total = self._total(names)
        copula = self._copula(marginals)
        reports = () if self.modules.level else self._reports()
        if self.findings.errors or copula is None or total is None:
            raise already_reported()
        titles = [s.value.value for s in self._statements["model"] if isinstance(s.value, Text)]
        title = titles[0] if titles else None
        risks = tuple(Risk(name, marginal) for name, marginal in marginals.items() if marginal)
        model = Model(risks, copula, total, reports, settings, title)
        warnings = dict.fromkeys([*self.findings.warnings, *cautions(model)])
        return replace(model, warnings=tuple(warnings))

    def _sort(self, statements: Sequence[Statement]) -> None:
        """Groups the statements by keyword, and refuses a second one of the same name."""
        seen: dict[tuple[str, str], Statement] = {}
        for statement in statements:
            keyword, name = statement.keyword, statement.name
            if keyword == "unknown" and name:
                self.scope.names.setdefault(name.name, statement.value)
            if keyword in ("let", "risk", "report", "set") and name:
                space = "let" if keyword == "risk" else keyword
                key = (space, name.word if keyword == "set" else name.name)
                what = f"`{shorten(name.name)}` is {'set' if keyword == 'set' else 'defined'} twice"
            else:
                key, what = (keyword, ""), f"there is a second `{keyword}` statement"
            if key == ("let", "total") and name:
                help = "write `total = ...` to define the total, or choose another name"
                self.findings.error(name.span, "the name `total` is reserved", help)
                self._statements["unknown"].append(statement)
            elif key not in seen:
                seen[key] = statement
                self._statements[keyword].append(statement)
                if name:
                    self._named[keyword].append((name, statement.value))
            elif not isinstance(statement.value, Broken):
                first = seen[key].span
                help = f"keep one; the first is on line {first.line}"
                if not first.source.has_lines:
                    help = "keep one, or rename one"
                self.findings.error((name or statement).span, what, help)
        for keyword, most in (("risk", limits.RISKS), ("report", limits.REPORTS)):
            if len(found := self._statements[keyword]) > most:
                message = f"the model has {len(found):,} {keyword}s; the limit is {most:,}"
                raise mistake(found[most].span, message, "merge some, or split the model")

    def _missing(self, span: Span, message: str, help: str) -> None:
        """Says nothing where a statement that was not understood may be the missing one."""
        if not self._statements["unknown"]:
            self.findings.error(span, message, help)

    def _constants_and_settings(self, overrides: Mapping[str, object]) -> Settings:
        constants = {name.name: node for name, node in self._named["let"]}
        self.scope.later.update(constants)
        outside = read_overrides(overrides, self.findings, constants)
        constants.update({name.name: node for name, node in outside if name.name in constants})
        for name, node in constants.items():
            with self.findings.attempt():
                self.scope.define(name, node)
        outside = [(name, node) for name, node in outside if overrides_setting(name, constants)]
        replaced = {setting_name(name) for name, _ in outside} & set(SETTINGS)
        inside = [(name, node) for name, node in self._named["set"] if name.word not in replaced]
        settings = apply_settings(Settings(), inside, self.scope)
        return apply_settings(settings, outside, self.scope, constants)

    def _marginals(self) -> dict[str, Marginal | None]:
        """Each risk's marginal, or None where it fails its check."""
        if not self._named["risk"]:
            help = "add one, as `risk Motor ~ lognormal(mean = 100, cv = 0.3)`"
            self._missing(self._end, "the model has no risk", help)
        marginals: dict[str, Marginal | None] = {}
        for name, node in self._named["risk"]:
            marginals[name.name] = None
            with self.findings.attempt():
                marginal = self.families.marginal(node, name.name)
                if isinstance(node, Given) and (module := as_submodel(marginal)):
                    self.modules.admit(module, node.span)
                marginals[name.name] = marginal
        return marginals

    def _total(self, names: Sequence[str]) -> Expression | None:
        total = None
        with self.findings.attempt():
            if self._statements["total"]:
                node = self._statements["total"][0].value
                term = self.scope.term(node)
                if not variables(term.expression):
                    help = "write it in terms of the risks, or leave it out for their sum"
                    raise mistake(node.span, "the total names no risk", help)
                total = term
            elif names:
                total = Term(plain_sum(names), 2 * len(names) - 1, len(names).bit_length() + 2)
        self.scope.total = total or Broken(self._end)
        return total.expression if total else None

    def _copula(self, marginals: Mapping[str, Marginal | None]) -> Copula | None:
        names = list(marginals)
        if self._statements["copula"] and names and not self._statements["unknown"]:
            with self.findings.attempt():
                node = self._statements["copula"][0].value
                copula = check_copula(node, marginals, self.scope, self.sources)
                if len(names) > 1:
                    return copula
        if len(names) == 1:
            return Independent(1)
        if names and not self._statements["copula"]:
            self._missing(
                self._named["risk"][1][0].span,
                f"the model has {len(names)} risks, but no copula says how they move together",
                "add `copula independent()`, or one such as `copula gaussian(rho = 0.5)`",
            )
        return None

    def _reports(self) -> tuple[Report, ...]:
        if self._named["risk"] and not self._named["report"]:
            help = "add one, as `report capital = var(99.5%)`"
            self._missing(self._end, "the model has no report", help)
        formulas, reports = Formulas(self.scope), []
        for name, node in self._named["report"]:
            with self.findings.attempt():
                reports.append(Report(name.name, formulas.report(name.name, node)))
        return tuple(reports)
