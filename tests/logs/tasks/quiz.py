"""Two tiny Inspect tasks for the mock model, whose answers are simulated."""

import json
import random
from pathlib import Path

from inspect_ai import Task, task
from inspect_ai.dataset import Sample
from inspect_ai.scorer import Score, match, mean, scorer
from inspect_ai.solver import solver


@solver
def simulated(broken=False):
    async def solve(state, generate):
        if broken and (state.sample_id, state.epoch) in [(3, 1), (3, 2), (4, 2)]:
            raise RuntimeError("the sandbox fell over")
        luck = random.Random(f"{state.model} {state.sample_id} {state.epoch}").random()
        state.output.completion = state.target.text if luck < 0.6 else "no idea"
        return state

    return solve


@scorer(metrics={"brief": [mean()], "length": [mean()]})
def style():
    async def score(state, target):
        length = len(state.output.completion)
        return Score(value={"brief": length < 4, "length": length})

    return score


@task
def quiz(broken=False):
    rows = map(json.loads, Path("questions.jsonl").read_text().splitlines()[:12])
    samples = [
        Sample(
            row["question"], target=row["answer"], metadata={k: row[k] for k in ("topic", "source")}
        )
        for row in rows
    ]
    return Task(samples, solver=simulated(broken), scorer=[match(), style()])


@task
def awkward():
    """Ids that a careless selector would confuse with each other."""
    ids = ["a*", "ab", "a,b", "q[1]", "q1", "quiz:3", " x", "x", "007", "é?", "éa"]
    samples = [Sample(f"Say {id}", target="1", id=id) for id in ids]
    return Task(samples, solver=simulated(), scorer=match())
