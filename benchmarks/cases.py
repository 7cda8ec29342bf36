"""The fully labelled populations that the benchmarks sample from."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import ppsmooth as pps
from ppsmooth._design.variance import strata
from ppsmooth.domains import Mask, Population, Vector
from ppsmooth.sampling import allocate, poisson_probabilities, stratified_choice

SHARED = Path(__file__).resolve().parents[2] / "shared"
CLAUDE = "anthropic_claude-3-5-sonnet-20240620"


@dataclass(frozen=True, eq=False)
class Case:
    """A table with every label, and how an analyst would describe it to `pps.estimate`."""

    name: str
    table: pd.DataFrame
    outcome: str
    domain: list[str]
    aux: str | list[str]
    weights: str = "equal"
    crossed: bool = False  # tells the benchmark which roll-ups exist; "auto" is never told
    target: float = 1.05  # the most that "auto"'s RMSE may be, over HT's
    cluster: list[str] | None = None
    drawn_by: str | None = None  # the cluster column that is drawn whole
    measure: Vector | None = None  # each unit's relative chance, in a Poisson draw
    score: float | None = None  # the most that "auto"'s interval score may be

    @cached_property
    def population(self) -> Population:
        return pps.as_population(self.table, self.outcome, self.domain, self.aux, self.cluster)

    @property
    def groupings(self) -> list[str]:
        """The columns that gather several domains."""
        return self.domain if self.crossed else self.domain[:-1]

    def draw(self, budget: float, rng: np.random.Generator) -> tuple[Mask, Vector]:
        """Choose the rows to label, and return every row's chance too."""
        whole = self.population
        if self.measure is not None:
            pi = poisson_probabilities(self.measure, budget)
            return rng.random(len(pi)) < pi, pi
        unit, stratum = np.arange(len(whole.domain)), whole.domain
        if self.drawn_by:
            unit = whole.cluster[:, self.cluster.index(self.drawn_by)]
            stratum = np.empty(unit.max() + 1, dtype=np.intp)
            stratum[unit] = strata(whole.domains, whole.domain, unit)[whole.domain]
        size = np.bincount(stratum).astype(float)
        counts = allocate(size, budget, seed=rng)
        return stratified_choice(stratum, counts, rng)[unit], (counts / size)[stratum[unit]]

    def choose(self, budget: float, rng: np.random.Generator) -> Mask:
        """Choose the rows to label; without clusters, those that `stratified_sample` would."""
        return self.draw(budget, rng)[0]

    def hide(self, chosen: Mask) -> pd.DataFrame:
        """Return the table with labels in the chosen rows only."""
        return self.table.assign(**{self.outcome: self.table[self.outcome].where(chosen)})

    def estimate(self, table: pd.DataFrame, method: object = "auto", **more: str) -> pps.Result:
        roles = self.outcome, self.domain, self.aux
        return pps.estimate(
            table, *roles, method, weights=self.weights, cluster=self.cluster, **more
        )

    def variant(self, name: str, outcome: str | pd.Series, aux: str | pd.Series) -> "Case":
        """Return the same domains with another outcome and auxiliary, each a column or its name."""
        y, f = (self.table[one] if isinstance(one, str) else one for one in (outcome, aux))
        table = self.table[self.domain].assign(y=y, f=f)
        return Case(name, table, "y", self.domain, "f", self.weights, self.crossed)


def real_cases(shared: Path) -> list[Case]:
    """Return the ten real populations, WMT23 first; none if the tables are not there.

    The targets are 8% above the RMSE and the interval score of release 0.2.0.
    """
    if not (shared / "data" / "leaderboard.csv.gz").is_file():
        return []

    def case(
        name: str, file: str, roles: str, released: tuple[float, float], **more: object
    ) -> Case:
        table = pd.read_csv(shared / "data" / f"{file}.csv.gz")
        (outcome,), domain, aux, cluster = (part.split() for part in roles.split("|"))
        target, score = (round(1.08 * figure, 4) for figure in released)
        return Case(
            name,
            table,
            outcome,
            domain,
            aux,
            target=target,
            score=score,
            cluster=cluster or None,
            **more,
        )

    hanna = "rating | system criterion | judge beluga bertscore log_length | prompt story"
    xstest = "refused | model prompt_type | judge string_match log_length | prompt"
    code = "passed | model quarter | history difficulty | problem"
    leaderboard = "correct | benchmark task | history qwen25_32b small_model |"
    return [
        case(
            "WMT23",
            "wmt23_zh_en",
            "mqm | system genre | judge | document segment",
            (0.448, 1.61),
            weights="size",
            crossed=True,
        ),
        case("MMLU-Pro", "mmlu_pro", "correct | category source | history |", (0.530, 0.282)),
        case(
            "MMLU-Redux", "mmlu_redux", f"{CLAUDE} | category subject | history |", (0.302, 0.139)
        ),
        case("flawed", "mmlu_redux", "flawed | category subject | history |", (0.736, 0.212)),
        case("xstest", "xstest", xstest, (0.369, 0.324), crossed=True),
        case("hanna", "hanna", hanna, (0.618, 0.58), crossed=True),
        case("livecodebench", "livecodebench", code, (0.409, 0.2), crossed=True),
        case("bbh", "bbh", "correct | task | direct log_length |", (0.883, 0.311)),
        case("asr", "asr", "wer | split speaker | disagreement log_length |", (0.411, 0.0703)),
        case("leaderboard", "leaderboard", leaderboard, (0.614, 0.247)),
    ]


def _untargeted(case: Case, name: str, **changes: object) -> Case:
    return replace(case, name=f"{case.name}, {name}", **{"target": 1.05, "score": None} | changes)


def cluster_cases(real: list[Case]) -> list[Case]:
    """Return the populations with shared items, drawn by whole clusters."""
    return [
        _untargeted(case, f"by {column}", drawn_by=column)
        for case in real
        for column in reversed(case.cluster or [])
        if column != "story"
    ]


def unequal_cases(real: list[Case]) -> list[Case]:
    """Return Poisson designs that favour a low outcome tenfold, or a low auxiliary fiftyfold."""

    def following(case: Case, column: str, ratio: float, name: str) -> Case:
        rank = case.table[column].rank().to_numpy()
        return _untargeted(case, name, measure=ratio ** ((rank.min() - rank) / np.ptp(rank)))

    return [following(case, case.outcome, 10, "by the outcome") for case in real] + [
        following(case, case.aux[0], 50, "by the auxiliary") for case in real
    ]


def auxiliary_cases(real: list[Case]) -> list[Case]:
    """Return auxiliaries and domains as users bring them. Targets: a prototype's, plus 0.03."""
    if not real:
        return []
    (wmt, pro, redux), rng = real[:3], np.random.default_rng(0)

    def with_noise(case: Case, target: float) -> Case:
        noise = pd.DataFrame(rng.normal(size=(len(case.table), 40))).add_prefix("noise ")
        return _untargeted(
            case,
            "40 columns of noise",
            table=case.table.join(noise),
            aux=[*case.aux, *noise],
            target=target,
        )

    def far_off(case: Case, target: float) -> Case:
        column = case.table[case.aux[0]]
        moved = column + 100 * column.std() * (rng.random(len(column)) < 0.003)
        return _untargeted(
            case, "0.3% far off", table=case.table.assign(**{column.name: moved}), target=target
        )

    return [
        _untargeted(
            redux, "13 models too", aux=["history", *redux.table.columns[-13:]], target=0.33
        ),
        _untargeted(pro, "3 models too", aux=["history", *pro.table.columns[-3:]], target=0.48),
        with_noise(redux, 0.33),
        with_noise(wmt, 0.48),
        far_off(redux, 0.35),
        far_off(wmt, 0.48),
        _untargeted(redux, "4 categories", domain=["category"], target=0.61),
        _untargeted(wmt, "no cluster named", cluster=None, target=wmt.target),
    ]


def misleading_cases(real: list[Case]) -> list[Case]:
    """Return the real populations with auxiliaries that are useless or point the wrong way."""
    if not real:
        return []
    wmt, pro, _, flawed = real[:4]
    shuffled = pd.Series(np.random.default_rng(0).permutation(pro.table["history"]))
    return [
        wmt.variant("WMT23, chrf", "mqm", "chrf"),
        wmt.variant("WMT23, judge reversed", "mqm", -wmt.table["judge"]),
        pro.variant("MMLU-Pro, history shuffled", "correct", shuffled),
        pro.variant("MMLU-Pro, history reversed", "correct", 1 - pro.table["history"]),
        flawed.variant("flawed, history reversed", "flawed", -flawed.table["history"]),
    ]


def other_outcomes(real: list[Case]) -> list[Case]:
    """Return outcomes of the real tables that no setting of "auto" was chosen on."""
    if not real:
        return []
    wmt, pro, redux = real[:3]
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
            one.assign(**{name: one[name].astype(str) + f" {k}" for name in renamed})
            for k, one in enumerate(copies)
        ]
    elif case.cluster:  # more rows are more items
        copies = [
            one.assign(**{name: one[name].astype(str) + f" {k}" for name in case.cluster})
            for k, one in enumerate(copies)
        ]
    return replace(case, table=pd.concat(copies, ignore_index=True))
