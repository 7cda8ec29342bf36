"""The fully labelled populations that the benchmarks sample from."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import ppsmooth as pps
from ppsmooth.domains import Mask, Population
from ppsmooth.sampling import allocate, stratified_choice

SHARED = Path(__file__).resolve().parents[2] / "shared"
CLAUDE = "anthropic_claude-3-5-sonnet-20240620"


@dataclass(frozen=True, eq=False)
class Case:
    """A table with every label, and how an analyst would describe it to `pps.estimate`."""

    name: str
    table: pd.DataFrame
    outcome: str
    domain: list[str]
    aux: str
    weights: str = "equal"
    crossed: bool = False  # tells the benchmark which roll-ups exist; "auto" is never told
    target: float = 1.05  # the most that "auto"'s RMSE may be, over HT's

    @cached_property
    def population(self) -> Population:
        return pps.as_population(self.table, self.outcome, self.domain, self.aux)

    @property
    def groupings(self) -> list[str]:
        """The columns that gather several domains."""
        return self.domain if self.crossed else self.domain[:-1]

    def choose(self, budget: float, rng: np.random.Generator) -> Mask:
        """Choose the rows that `stratified_sample` would label."""
        counts = allocate(self.population.domains.size, budget, seed=rng)
        return stratified_choice(self.population.domain, counts, rng)

    def hide(self, chosen: Mask) -> pd.DataFrame:
        """Return the table with labels in the chosen rows only."""
        return self.table.assign(**{self.outcome: self.table[self.outcome].where(chosen)})

    def estimate(self, table: pd.DataFrame, method: str = "auto") -> pps.Result:
        return pps.estimate(
            table, self.outcome, self.domain, self.aux, method, weights=self.weights
        )

    def variant(self, name: str, outcome: str | pd.Series, aux: str | pd.Series) -> "Case":
        """Return the same domains with another outcome and auxiliary, each a column or its name."""
        y, f = (self.table[one] if isinstance(one, str) else one for one in (outcome, aux))
        table = self.table[self.domain].assign(y=y, f=f)
        return Case(name, table, "y", self.domain, "f", self.weights, self.crossed)


def real_cases(shared: Path) -> list[Case]:
    """Return the four real populations, WMT23 first; none if the tables are not there."""
    paths = [shared / "data" / f"{n}.csv.gz" for n in ("wmt23_zh_en", "mmlu_pro", "mmlu_redux")]
    if not all(path.is_file() for path in paths):
        return []
    wmt, pro, redux = map(pd.read_csv, paths)
    subjects = ["category", "subject"]
    accuracy = Case("MMLU-Redux, accuracy", redux, CLAUDE, subjects, "history", target=0.34)
    return [
        Case("WMT23", wmt, "mqm", ["system", "genre"], "judge", "size", True, target=0.48),
        Case("MMLU-Pro", pro, "correct", ["category", "source"], "history", target=0.55),
        accuracy,
        replace(accuracy, name="MMLU-Redux, flawed", outcome="flawed", target=0.82),
    ]


def misleading_cases(real: list[Case]) -> list[Case]:
    """Return the real populations with auxiliaries that are useless or point the wrong way."""
    if not real:
        return []
    wmt, pro, _, flawed = real
    shuffled = pd.Series(np.random.default_rng(0).permutation(pro.table["history"]))
    return [
        wmt.variant("WMT23, chrf", "mqm", "chrf"),
        wmt.variant("WMT23, judge reversed", "mqm", -wmt.table["judge"]),
        pro.variant("MMLU-Pro, history shuffled", "correct", shuffled),
        pro.variant("MMLU-Pro, history reversed", "correct", 1 - pro.table["history"]),
        flawed.variant("MMLU-Redux, flawed, history reversed", "flawed", -flawed.table["history"]),
    ]


def other_outcomes(real: list[Case]) -> list[Case]:
    """Return outcomes of the real tables that no setting of "auto" was chosen on."""
    if not real:
        return []
    wmt, pro, redux, _ = real
    answers = redux.table.loc[:, CLAUDE:]
    cases = [
        wmt.variant("WMT23, the judge's score from cometkiwi", "judge", "cometkiwi"),
        wmt.variant("WMT23, chrf from cometkiwi", "chrf", "cometkiwi"),
        wmt.variant("WMT23, share without errors", 1.0 * (wmt.table["mqm"] == 0), "judge"),
    ]
    # A table's own `history` may count the model being estimated, which would leak its labels.
    for model in ("Meta-Llama-3_1-70B-Instruct", "Llama-2-7b-hf"):
        cases.append(pro.variant(f"MMLU-Pro, {model}", model, "gemini-1.5-flash-002"))
    for model in ("openai_gpt-4-0613", "mistralai_mistral-large-2407"):
        history = answers.drop(columns=model).mean(axis=1)
        cases.append(redux.variant(f"MMLU-Redux, {model}", model, history))
    return cases


def _layout(groups: int, tasks: int, size: int, crossed: bool) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the domain columns of a simulated table, and the number of each row's domain."""
    domain = np.repeat(np.arange(groups * tasks), size)
    codes = {"group": domain // tasks, "task": domain % tasks if crossed else domain}
    names = {name: name + " " + pd.Series(code).astype(str) for name, code in codes.items()}
    return pd.DataFrame(names), domain


def simulated(groups: int, tasks: int, size: int, *, binary: bool, crossed: bool = False) -> Case:
    """Simulate `groups` times `tasks` domains of `size` units, with an effect at every level."""
    rng = np.random.default_rng(0)
    table, domain = _layout(groups, tasks, size, crossed)
    effect = 0.4 * rng.normal(size=groups)[domain // tasks]
    effect += 0.4 * crossed * rng.normal(size=tasks)[domain % tasks]
    effect += 0.2 * rng.normal(size=groups * tasks)[domain]
    latent = effect + rng.normal(size=len(domain))
    table["y"] = 1.0 * (latent > -0.5) if binary else latent
    table["f"] = latent - effect / 2 + rng.normal(size=len(domain))
    name = f"Simulated, {'crossed' if crossed else 'nested'}, {'binary' if binary else 'graded'}"
    return Case(name, table, "y", ["group", "task"], "f", crossed=crossed)


def unrelated_cases(groups: int = 8, tasks: int = 6, size: int = 200) -> list[Case]:
    """Simulate domains that share nothing: the groups and the auxiliary are noise."""
    rng, count = np.random.default_rng(0), groups * tasks
    table, domain = _layout(groups, tasks, size, crossed=False)
    noise, lots = rng.normal(size=len(domain)), rng.random(len(domain))
    spread = np.exp(0.7 * rng.normal(size=count))[domain]
    outcomes = {
        "graded, means far apart": 3 * rng.normal(size=count)[domain] + noise,
        "graded, Cauchy means, unequal spreads": rng.standard_cauchy(count)[domain]
        + spread * noise,
        "binary, uniform rates": 1.0 * (lots < rng.random(count)[domain]),
        "binary, rates near 0 or 1": 1.0 * (lots < rng.beta(0.3, 0.3, count)[domain]),
    }
    table["f"] = rng.normal(size=len(domain))
    return [
        Case(f"Simulated, {name}", table.assign(y=y), "y", ["group", "task"], "f")
        for name, y in outcomes.items()
    ]


def repeated(case: Case, times: int, *, new_domains: bool) -> Case:
    """Stack copies of a table, in the same domains or in new ones of the same structure."""
    copies = [case.table] * times
    if new_domains:  # a name that recurred in every copy would be taken for a crossed factor
        renamed = case.domain[:1] if case.crossed else case.domain
        copies = [
            one.assign(**{name: one[name] + f" {k}" for name in renamed})
            for k, one in enumerate(copies)
        ]
    return replace(case, table=pd.concat(copies, ignore_index=True))
